package e90dtu_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
)

func polls(command string) e90dtu.PollEntry {
	return e90dtu.PollEntry{Command: unhex(command), Timeout: time.Second, Interval: 200 * time.Millisecond}
}

// startPolling has the remote poll the entries every minute.
func startPolling(t *testing.T, remote *e90dtu.Device, entries ...e90dtu.PollEntry) {
	t.Helper()
	for i, e := range entries {
		expect.OK(t, remote.SetPollEntry(t.Context(), i, e))
	}
	expect.OK(t, remote.EnablePolling(t.Context(), time.Minute, true))
	expect.OK(t, remote.Reboot(t.Context()))
	time.Sleep(time.Second)
}

func TestPollEntries(t *testing.T) {
	s, ctx := newSite(t), t.Context()
	var want e90dtu.PollTable
	for i := range want {
		want[i] = polls(strings.Repeat("A5", 20-i))
		expect.OK(t, s.host.SetPollEntry(ctx, i, want[i]))
	}
	expect.Value(t, want[9])(s.host.ReadPollEntry(ctx, 9))

	s.line.Reset()
	want[3] = e90dtu.PollEntry{}
	expect.OK(t, s.host.SetPollEntry(ctx, 3, e90dtu.PollEntry{}))
	expect.OK(t, s.host.EnablePolling(ctx, 2*time.Hour, false))
	expect.Value(t, e90dtu.Polling{Enabled: true, Cycle: 2 * time.Hour, Entries: want})(s.host.ReadPolling(ctx))
	expect.OK(t, s.host.DisablePolling(ctx))
	expect.OK(t, s.host.ClearPollEntries(ctx))
	expect.Value(t, e90dtu.Polling{Cycle: 2 * time.Hour})(s.host.ReadPolling(ctx))
	s.wantWrites(t, "01 10 18 5F 00 02 04 00 01 00 00", "01 10 1B 58 00 03 06 00 01 00 78 00 00", "01 06 1B 58 00 00", "01 06 1B 5B 00 01")
}

func TestALongEntryIsNeverHalfOn(t *testing.T) {
	before, after := polls(strings.Repeat("11", 20)), polls(strings.Repeat("22", 20))
	for lost, want := range []e90dtu.PollEntry{before, {}, {}, after} {
		synctest.Test(t, func(t *testing.T) {
			s := newUnevenSite(t, radioOptions{packets32, fixedPoint}, radioOptions{packets32})
			remote := s.path(t).Remote()
			expect.OK(t, remote.UpdateConfig(t.Context(), edit(func(c *e90dtu.Config) { c.Polling.Entries[4] = before })))
			seen := 0
			s.faults.Once(modbustest.LoseRequest(), func(req modbus.Request) bool {
				seen++
				return modbustest.IsWrite(req) && seen == lost+1
			})
			err := remote.SetPollEntry(t.Context(), 4, after)
			expect.Value(t, want == after)(err == nil, nil)
			expect.Value(t, want)(remote.ReadPollEntry(t.Context(), 4))
		})
	}
}

func TestPollReplies(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, asleep)
		remote := s.path(t).Remote()
		expect.Error(t, lastError(remote.WatchPollReplies(t.Context())), e90dtu.ErrPollingOff, "watch poll replies")

		startPolling(t, remote,
			polls("05 03 00 02 00 01"), polls("05 03 00 02 00 01"), // the same shape
			polls("09 03 00 00 00 01"), // nobody
			polls("05 03 00 01 00 02"),
			polls("05 04 70 00 00 01")) // refused
		replies := collect(t, remote.WatchPollReplies)
		time.Sleep(30 * time.Second)
		var got []string
		for _, r := range replies() {
			regs, err := r.Registers()
			entry := "?"
			if r.Entry != nil {
				entry = r.Entry.Command.String()
			}
			got = append(got, fmt.Sprintf("%d %v %v for %s", r.Unit, regs, err, entry))
		}
		expect.Value(t, `5 [1413] <nil> for ?
5 [1413] <nil> for ?
5 [0 1413] <nil> for 05 03 00 01 00 02
5 [] exception 2 (illegal data address) for 05 04 70 00 00 01`)(strings.Join(got, "\n"), nil)
	})
}

func TestRegistersOfOtherFrames(t *testing.T) {
	for _, b := range [][]byte{nil, sealed("05 03"), sealed("05 83"), sealed("05 03 04 00 01"), sealed("05 03 01 00"), sealed("05 01 02 00 01"), sealed("05 06 00 00 00 01")} {
		expect.Error(t, second(e90dtu.PollReply{Frame: e90dtu.Bytes(b)}.Registers()), modbus.ErrBadReply, e90dtu.Bytes(b).String())
	}
}

func TestPathRefusesWhatAPollReplyCouldAnswer(t *testing.T) {
	path, line, _ := memoryPath(t, e90dtu.PathSettings{PacketLength: 32, Polled: []e90dtu.PollEntry{
		polls("05 03 00 00 00 02"), polls("05 01 00 00 00 08"), polls("05 10 00 07 00 01 02 00 00"), polls("06 03 00 00 00 01"),
	}})
	c, ctx := modbus.NewClient(path, probeUnit), t.Context()
	expect.Error(t, second(c.ReadHoldingRegisters(ctx, 40, 2)), modbus.ErrInvalid, "the remote polls [05 03 00 00 00 02]")
	expect.Error(t, second(c.ReadHoldingRegisters(ctx, 40, 14)), modbus.ErrInvalid, "the remote polls") // split into 12 and 2
	expect.Error(t, second(c.ReadCoils(ctx, 40, 3)), modbus.ErrInvalid, "the remote polls")
	expect.Error(t, c.WriteRegisters(ctx, 7, []uint16{1}), modbus.ErrInvalid, "the remote polls")
	expect.Value(t, 0)(len(line.Exchanges()), nil)

	expect.OK(t, second(c.ReadHoldingRegisters(ctx, 40, 1)))
	expect.OK(t, second(c.ReadCoils(ctx, 40, 9)))
	expect.OK(t, c.WriteRegisters(ctx, 8, []uint16{1}))
}

func TestPathFollowsThePolling(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, ctx := newSite(t), t.Context()
		path := s.path(t)
		read := func(path *e90dtu.Path) error {
			return second(modbus.NewClient(path, probeUnit).ReadHoldingRegisters(ctx, 0, 1))
		}
		expect.OK(t, read(path))
		startPolling(t, path.Remote(), polls("05 03 00 02 00 01"))

		s.faults.Once(modbustest.LoseReply(), nil)
		expect.Error(t, modbus.NewClient(path, probeUnit).WriteRegister(ctx, 0, 0), modbus.ErrNotSent, "read the remote's changed polling")
		expect.Error(t, read(path), modbus.ErrInvalid, "the remote polls")
		expect.Error(t, read(s.path(t)), modbus.ErrInvalid, "the remote polls")

		expect.OK(t, path.Remote().DisablePolling(ctx))
		expect.Error(t, read(path), modbus.ErrInvalid, "the remote polls") // until it restarts
		expect.OK(t, path.Remote().Reboot(ctx))
		time.Sleep(time.Second)
		expect.OK(t, read(path))
		s.line.Reset()
		expect.OK(t, read(path))
		expect.Value(t, 1)(len(s.line.Exchanges()), nil)
	})
}
