// Site is a service to copy. On one RS-485 line it polls three conductivity probes,
// another maker's energy meter, a pump's power supply, and two tanks behind sleeping
// LoRa radios. It serves their latest values as JSON, and switches the pump off when
// a leak switch on a relay module closes. site.go has the logic.
//
// With no flags it runs on simulators for 11 s. One probe is dead, and the leak comes
// after 7 s:
//
//	go run ./examples/site
//
// For hardware, fit the constants in site.go to your site, and give both links. It
// then runs until it is told to end:
//
//	go run ./examples/site -line rtu:///dev/ttyUSB0 -relay tcp://192.168.4.101:8886 -listen 127.0.0.1:8080
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/modbuskit/modbuskit/transport"
)

func main() {
	log := slog.New(slog.NewTextHandler(os.Stdout, nil))
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], log)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

type options struct {
	line, relay string // link URLs: both, or neither
	listen      string
	period      time.Duration
}

func run(ctx context.Context, args []string, log *slog.Logger) error {
	o, err := parseFlags(args)
	if err != nil {
		return err
	}
	open := func() (line, relay *transport.Link, err error) { return openLinks(o.line, o.relay, nil, nil) }
	if o.line == "" {
		log.Info("no links given: running on simulators", "for", demoTime)
		world, err := newSimulation()
		if err != nil {
			return err
		}
		open = world.open
		defer time.AfterFunc(leakTime, func() { world.setLeak(true) }).Stop()
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, demoTime)
		defer cancel()
	}
	line, relay, err := open()
	if err != nil {
		return err
	}
	defer line.Close()
	defer relay.Close()
	s := newSite(line, relay, o.period, log)

	listener, err := net.Listen("tcp", o.listen)
	if err != nil {
		return fmt.Errorf("-listen: %w", err)
	}
	server := &http.Server{Handler: s, ReadHeaderTimeout: 10 * time.Second}
	defer server.Close()
	go func() {
		// The site must go on guarding its pump, even if nobody can look.
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("no longer serving", "err", err)
		}
	}()
	log.Info("serving the latest values", "url", "http://"+listener.Addr().String()+"/")

	s.run(ctx)
	return nil
}

func openLinks(lineURL, relayURL string, lineOpts, relayOpts []transport.Option) (line, relay *transport.Link, err error) {
	if line, err = transport.Open(lineURL, lineOpts...); err != nil {
		return nil, nil, fmt.Errorf("-line: %w", err)
	}
	if relay, err = transport.Open(relayURL, relayOpts...); err != nil {
		line.Close()
		return nil, nil, fmt.Errorf("-relay: %w", err)
	}
	return line, relay, nil
}

func parseFlags(args []string) (options, error) {
	var o options
	flags := flag.NewFlagSet("site", flag.ExitOnError)
	flags.StringVar(&o.line, "line", "", "the RS-485 line's link `URL`")
	flags.StringVar(&o.relay, "relay", "", "the relay module's link `URL`")
	flags.StringVar(&o.listen, "listen", "127.0.0.1:0", "the `address` to serve JSON on; it authenticates nobody")
	flags.DurationVar(&o.period, "period", 5*time.Second, "how often to read the wired devices")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	hardware := false // also for an empty URL, as from a shell variable that is not set
	flags.Visit(func(f *flag.Flag) { hardware = hardware || f.Name == "line" || f.Name == "relay" })

	switch {
	case flags.NArg() > 0:
		return o, fmt.Errorf("%q is not a flag: see -help", flags.Arg(0))
	case o.period < time.Second || o.period > time.Hour:
		return o, fmt.Errorf("-period %v is outside 1s to 1h", o.period)
	case hardware && (o.line == "" || o.relay == "" || o.line == o.relay):
		// A real pump must never depend on a simulated leak switch.
		return o, errors.New("hardware needs -line and -relay, as two different links; the simulators need neither")
	}
	return o, nil
}
