package sim

import (
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
)

// The ECTDS10 manual's read of address and baud rate, in each framing.
const (
	sessionRTURequest   = "\x01\x03\x02\x00\x00\x02\xC5\xB3"
	sessionRTUReply     = "\x01\x03\x04\x00\x01\x00\x03\xEB\xF2"
	sessionTCPRequest   = "\x12\x34\x00\x00\x00\x06\x01\x03\x02\x00\x00\x02"
	sessionTCPReply     = "\x12\x34\x00\x00\x00\x07\x01\x03\x04\x00\x01\x00\x03"
	sessionASCIIRequest = ":010302000002F8\r\n"
	sessionASCIIReply   = ":01030400010003F4\r\n"
)

// sessionBus returns a bus with a probe that speaks framing.
func sessionBus(framing frame.Framing) *Bus {
	probe := NewECTDS10(1)
	if framing == frame.ASCII {
		probe.settings[ectds10Protocol] = 1
		probe.PowerCycle()
	}
	return NewBus(probe)
}

func TestSessionFindsRequestsInAStream(t *testing.T) {
	const ms = time.Millisecond
	const rtu, tcp, ascii = sessionRTURequest, sessionTCPRequest, sessionASCIIRequest
	for name, tt := range map[string]struct {
		framing frame.Framing
		pause   time.Duration
		pieces  []string
		want    string
	}{
		"RTU in pieces":         {frame.RTU, 10 * ms, []string{rtu[:1], rtu[1:7], rtu[7:]}, sessionRTUReply},
		"RTU glued":             {frame.RTU, 0, []string{rtu + rtu}, sessionRTUReply + sessionRTUReply},
		"RTU cut by silence":    {frame.RTU, 50 * ms, []string{rtu[:4], rtu[4:], rtu}, sessionRTUReply},
		"RTU with a wrong CRC":  {frame.RTU, 50 * ms, []string{rtu[:7] + "\x00"}, ""},
		"RTU after a flood":     {frame.RTU, 0, []string{strings.Repeat("\xFF", 600), rtu}, sessionRTUReply},
		"RTU of unknown size":   {frame.RTU, 0, []string{"\x01\x07\x41\xE2"}, "\x01\x87\x01\x82\x30"},
		"TCP in slow pieces":    {frame.TCP, 200 * ms, []string{tcp[:1], tcp[1:7], tcp[7:]}, sessionTCPReply},
		"TCP glued":             {frame.TCP, 0, []string{tcp + tcp[:3], tcp[3:]}, sessionTCPReply + sessionTCPReply},
		"TCP after other bytes": {frame.TCP, 50 * ms, []string{"hello", tcp}, sessionTCPReply},
		"ASCII in slow pieces":  {frame.ASCII, 500 * ms, []string{ascii[:5], ascii[5:]}, sessionASCIIReply},
		"ASCII begun again":     {frame.ASCII, 0, []string{ascii[:5], ascii}, sessionASCIIReply},
		"ASCII with wrong LRC":  {frame.ASCII, 0, []string{":010302000002F9\r\n"}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				client, conn := net.Pipe()
				go (&session{bus: sessionBus(tt.framing), conn: conn, framing: tt.framing}).run()
				go func() {
					defer client.Close()
					for _, piece := range tt.pieces {
						_, _ = io.WriteString(client, piece) // a failure shows in the replies
						time.Sleep(tt.pause)
					}
					time.Sleep(time.Minute)
				}()
				if got, _ := io.ReadAll(client); string(got) != tt.want {
					t.Errorf("got %q, want %q", got, tt.want)
				}
			})
		})
	}
}

func TestSessionThatIsNotReadNeverStallsTheBus(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, conn := net.Pipe()
		defer client.Close()
		bus := NewBus()
		go (&session{bus: bus, conn: conn, framing: frame.RTU}).run()
		synctest.Wait()
		for range 10 * sendQueue {
			bus.emit([]byte{1})
		}
		_ = client.SetReadDeadline(time.Now().Add(time.Second))
		if got, _ := io.ReadAll(client); len(got) < sendQueue || len(got) > sendQueue+1 {
			t.Errorf("%d packets were kept, want %d", len(got), sendQueue)
		}
	})
}
