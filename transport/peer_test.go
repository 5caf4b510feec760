package transport

import (
	"context"
	"io"
	"net"
	"testing"
	"testing/synctest"

	"github.com/modbuskit/modbuskit/modbus"
)

// These need to decide where a packet ends, which a real socket does not allow.
func TestGreetingsAndAFrameInPieces(t *testing.T) {
	const head, tail = "\x00\x01\x00\x00\x00\x05\x01\x03\x02", "\x00\x07"
	for name, tc := range map[string]struct {
		peer    Peer
		packets []string
	}{
		"a heartbeat that the frame starts with": {
			Peer{Registration: []byte("S-01"), Heartbeat: []byte{0}},
			[]string{"\x00", head[:3], head[3:] + tail},
		},
		"a registration on its own in mid-frame": {
			Peer{Registration: []byte("S-01"), EveryPacket: true},
			[]string{"S-01", head, "S-01", tail},
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				c, err := newConfig("tcp://127.0.0.1:0?retries=0", listening, nil)
				if err != nil {
					t.Fatal(err)
				}
				p := newPeer(c, tc.peer)
				defer p.link.Close()
				near, far := net.Pipe()
				p.attach(near, greeting{})
				go func() {
					_, _ = io.ReadFull(far, make([]byte, 12))
					for _, packet := range tc.packets {
						_, _ = far.Write([]byte(packet))
					}
				}()
				got, err := modbus.NewClient(p.link, 1).ReadHoldingRegisters(context.Background(), 1, 1)
				if err != nil || got[0] != 7 {
					t.Errorf("got %v, %v; want 7", got, err)
				}
			})
		})
	}
}
