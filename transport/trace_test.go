package transport_test

import (
	"bytes"
	"log/slog"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

func TestTraceAndStatsAccountForEveryByte(t *testing.T) {
	on(t, "rtu+tcp://gw:1", func(r *rig) {
		subscribe(r.T, r.link, matchAlarm)

		p := r.read(1)
		req := r.expect(q1)
		r.send(r.frame(req, q1), unhex("FF"), r.frame(req, "02 03 02 0009"), unhex(alarm), r.frame(req, a1))
		p.gives(1)

		p = r.read(1)
		r.expect(q1)
		r.send(unhex("01 03 02 00 01 79 85"))
		r.answer(q1, a1) // pays for the first attempt, so the second is still owed
		p.gives(1)

		p = r.read(2)
		req = r.expect(probe2)
		r.send(r.frame(req, a1), r.frame(req, probeAnswer))
		r.answer(q2, illegalAddress)
		p.fails(modbus.ExceptionIllegalAddress)

		if err := r.link.Close(); err != nil {
			r.Fatal(err)
		}
		wantTrace := []string{
			"connected",
			"sent 01 03 00 01 00 01 D5 CA",
			"discarded 01 03 00 01 00 01 D5 CA (echo)",
			"discarded FF (not a frame)",
			"discarded 02 03 02 00 09 3C 42 (answers no request)",
			"received AA BB 00 00 01 FF FF FF F1 7B (event)",
			"received 01 03 02 00 01 79 84",
			"sent 01 03 00 01 00 01 D5 CA",
			"discarded 01 03 02 00 01 79 85 (wrong checksum)",
			"sent 01 03 00 01 00 01 D5 CA",
			"received 01 03 02 00 01 79 84",
			"sent 01 03 00 02 00 02 65 CB (probe)",
			"discarded 01 03 02 00 01 79 84 (late reply)",
			"received 01 03 04 00 02 00 03 1B F2",
			"sent 01 03 00 02 00 01 25 CA",
			"received 01 83 02 C0 F1",
			"disconnected (link closed)",
		}
		if diff := cmp.Diff(wantTrace, r.traces); diff != "" {
			r.Errorf("trace (-want +got):\n%s", diff)
		}
		const discarded, used = 8 + 1 + 7 + 7 + 7, 10 + 7 + 7 + 9 + 5
		wantStats := transport.Stats{
			Requests: 4, Retries: 1, Probes: 1, Replies: 4, Exceptions: 1,
			Timeouts: 1, BadReplies: 1, LateReplies: 1, Events: 1, Connects: 1,
			BytesSent: 5 * 8, BytesReceived: discarded + used, BytesDiscarded: discarded,
		}
		if diff := cmp.Diff(wantStats, r.link.Stats()); diff != "" {
			r.Errorf("stats (-want +got):\n%s", diff)
		}
	})
}

func TestSlogTrace(t *testing.T) {
	const line = `level=DEBUG msg="modbus discarded" link=rtu://COM3 bytes="01 FF" reason="not a frame"` + "\n"
	for level, want := range map[slog.Level]string{slog.LevelDebug: line, slog.LevelInfo: ""} {
		var out bytes.Buffer
		logger := slog.New(slog.NewTextHandler(&out, &slog.HandlerOptions{Level: level, ReplaceAttr: dropTime}))
		transport.SlogTrace(logger)(transport.Trace{
			Time: time.Now(), Link: "rtu://COM3", Kind: transport.TraceDiscarded, Bytes: []byte{1, 0xFF}, Reason: "not a frame",
		})
		if out.String() != want {
			t.Errorf("at %v it logged %q, want %q", level, &out, want)
		}
	}
}

func TestSlowHookCostsARequestNoneOfItsTime(t *testing.T) {
	near, err := net.Dial("tcp", serveTCP(t, func(conn net.Conn) {
		_, _ = conn.Write([]byte("heartbeat"))
		mbap.serve(conn)
	}))
	if err != nil {
		t.Fatal(err)
	}
	time.Sleep(50 * ms) // for the heartbeat to be waiting
	stall := sync.OnceFunc(func() { time.Sleep(120 * ms) })
	link, err := transport.Over(near, "tcp://?timeout=100ms", transport.WithTrace(func(e transport.Trace) {
		if e.Kind == transport.TraceDiscarded {
			stall()
		}
	}))
	if err != nil {
		t.Fatal(err)
	}
	defer link.Close()
	if _ = modbus.NewClient(link, 1).WriteRegister(t.Context(), 1, 3); link.Stats().BytesSent == 0 {
		t.Error("the write never left")
	}
}
