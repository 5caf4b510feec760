// Command dialin takes calls from relay modules that dial in, and reads each.
//
//	go run ./examples/dialin
//	go run ./examples/dialin -link rtu+tcp://10.8.0.1:8886 -wait 5m 1a:00:1c:c0:bb:ff
//
// With no flags, 200 simulated modules dial in at once over loopback. With -link
// it listens there for real modules, which must be TCP clients that send their
// MAC address on connecting. The arguments are the addresses to admit.
//
// A MAC address is no secret, and Modbus has no passwords: anyone who can reach
// the port can pose as a module. Listen on a private network or a VPN.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"sync"
	"time"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/transport"
)

type options struct {
	link      string
	macs      []string
	unit      uint
	heartbeat string
	wait      time.Duration
	modules   int
}

func main() {
	var o options
	flag.StringVar(&o.link, "link", "", "the `URL` to listen at for hardware (default simulators on loopback)")
	flag.UintVar(&o.unit, "unit", 1, "the modules' Modbus address")
	flag.StringVar(&o.heartbeat, "heartbeat", "heartbeat msg", "the `text` of the modules' heartbeat")
	flag.DurationVar(&o.wait, "wait", time.Minute, "how long to wait for all of them")
	flag.IntVar(&o.modules, "modules", 200, "how many to simulate")
	flag.Parse()
	o.macs = flag.Args()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, os.Stdout, o)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer, o options) error {
	if o.unit < 1 || o.unit > 247 {
		return fmt.Errorf("-unit %d is outside 1 to 247", o.unit)
	}
	ctx, cancel := context.WithTimeout(ctx, o.wait)
	defer cancel()
	if o.link == "" {
		return simulate(ctx, out, o)
	}
	macs := make([]e831.MAC, len(o.macs))
	for i, text := range o.macs {
		if err := macs[i].UnmarshalText([]byte(text)); err != nil {
			return err
		}
	}
	listener, err := listen(o.link, macs, o.heartbeat)
	if err != nil {
		return err
	}
	defer listener.Close()
	fmt.Fprintln(out, "listening at", listener.Addr())
	return survey(ctx, out, listener, len(macs), uint8(o.unit))
}

// listen admits the modules with these addresses, and no others.
func listen(url string, macs []e831.MAC, heartbeat string) (*transport.Listener, error) {
	var peers []transport.Peer
	for _, mac := range macs {
		peers = append(peers, transport.Peer{Name: mac.String(), Registration: mac[:], Heartbeat: []byte(heartbeat)})
	}
	return transport.Listen(url, peers)
}

// survey reads each module as it arrives, so that a slow one delays no other.
func survey(ctx context.Context, out io.Writer, listener *transport.Listener, count int, unit uint8) error {
	var (
		readers  sync.WaitGroup
		mu       sync.Mutex // guards out and answered
		answered int
	)
	for range count {
		name, link, err := listener.Accept(ctx)
		if err != nil {
			break // time is up
		}
		readers.Go(func() {
			status, err := e831.New(link, unit).ReadStatus(ctx)
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				fmt.Fprintf(out, "%s: %v\n", name, err)
				return
			}
			fmt.Fprintf(out, "%s: relays on %v, inputs closed %v\n", name, status.Relays, status.Inputs)
			answered++
		})
	}
	readers.Wait()

	summary := fmt.Sprintf("%d of %d modules dialled in and answered", answered, count)
	if answered < count {
		return errors.New("only " + summary)
	}
	fmt.Fprintln(out, summary)
	return nil
}
