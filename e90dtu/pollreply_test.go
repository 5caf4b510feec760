package e90dtu_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
)

// labels returns the register that each reply is said to be from, or "?".
func labels(replies []e90dtu.PollReply) string {
	var list []string
	for _, r := range replies {
		label := "?"
		if r.Entry != nil {
			label = r.Entry.Command[3:4].String()
		}
		list = append(list, label)
	}
	return strings.Join(list, " ")
}

// slowPolling has the remote poll only when it is told to.
func slowPolling(t *testing.T, path *e90dtu.Path, command string) {
	t.Helper()
	expect.OK(t, path.Remote().SetPollEntry(t.Context(), 0, polls(command)))
	expect.OK(t, path.Remote().EnablePolling(t.Context(), 24*time.Hour, true))
	reboot(t, path)
}

func (f *farm) poll(remote uint8) {
	time.Sleep(10 * time.Second)
	f.radios[remote].Poll()
	time.Sleep(10 * time.Second)
}

func TestEveryRemotesEntriesGuardAllPaths(t *testing.T) {
	underEach(t, readBacks, func(t *testing.T, reading radioOptions) {
		f, ctx := newFarm(t, layout{all: reading, aimed: true, twins: true}), t.Context()
		f.wantTanks(t, 3)
		polling := f.host.Path(2).Remote()
		expect.OK(t, polling.SetPollEntry(ctx, 4, polls("32 03 00 00 00 03")))
		f.restartProgram() // so that the entry has to be read
		reboot(t, f.host.Path(2))
		expect.OK(t, f.host.Path(2).Remote().EnablePolling(ctx, time.Hour, true))

		read := func(t modbus.Transport) error { return second(modbus.NewClient(t, 50).ReadHoldingRegisters(ctx, 1, 3)) }
		expect.Error(t, read(f.host.Path(3)), modbus.ErrInvalid, "another remote polls [32 03 00 00 00 03]")
		saved, err := e90dtu.NewPath(f.line, f.host.Path(3).Settings())
		expect.OK(t, err)
		expect.Error(t, read(saved), modbus.ErrInvalid, "another remote polls")

		reboot(t, f.host.Path(2))
		expect.OK(t, f.host.Path(2).Remote().ClearPollEntries(ctx))
		f.path(t)
		expect.Error(t, read(f.host.Path(3)), modbus.ErrInvalid, "another remote polls")
		reboot(t, f.host.Path(2))
		expect.OK(t, read(f.host.Path(3)))
	})
}

func TestLabelsFollowAChangeFromTheRebootOn(t *testing.T) {
	underEach(t, readBacks, func(t *testing.T, reading radioOptions) {
		f, ctx := newFarm(t, layout{all: reading, linked: true}), t.Context()
		slowPolling(t, f.host.Path(2), "0C 03 00 02 00 01")
		early := collect(t, f.host.Path(2).Remote().WatchPollReplies)
		f.poll(2)

		other := f.path(t)
		expect.OK(t, other.Remote().SetPollEntry(ctx, 0, polls("0C 03 00 00 00 01")))
		late := collect(t, f.host.Path(2).Remote().WatchPollReplies)
		f.poll(2)
		reboot(t, other)
		f.poll(2)

		expect.OK(t, e90dtu.New(f.host.Path(3), 2).SetPollEntry(ctx, 0, polls("0C 03 00 01 00 01")))
		f.faults.Once(modbustest.LoseReply(), isReboot)
		expect.Error(t, other.Remote().Reboot(ctx), modbus.ErrOutcomeUnknown, "")
		f.poll(2)
		reboot(t, other)
		f.poll(2)
		expect.Value(t, "02 02 00 ? 01")(labels(early()), nil)
		expect.Value(t, "02 00 ? 01")(labels(late()), nil)
	})
}

func TestASlowConsumerGetsTheLabelOfTheTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFarm(t, layout{})
		path := f.host.Path(2)
		slowPolling(t, path, "0C 03 00 02 00 01")
		go f.poll(2)
		var got []e90dtu.PollReply
		for reply, err := range path.Remote().WatchPollReplies(t.Context()) {
			expect.OK(t, err)
			if got = append(got, reply); len(got) > 1 {
				break
			}
			f.poll(2)
			slowPolling(t, path, "0C 03 00 00 00 01")
		}
		expect.Value(t, "02 02")(labels(got), nil)
	})
}

func TestAReplyThatTwoRemotesCouldSendHasNoLabel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFarm(t, layout{aimed: true, twins: true})
		slowPolling(t, f.host.Path(2), "32 03 00 02 00 01")
		slowPolling(t, f.host.Path(3), "32 03 00 02 00 01")
		replies := collect(t, f.host.Path(2).Remote().WatchPollReplies)
		f.poll(3)
		expect.Value(t, "?")(labels(replies()), nil)
	})
}

func TestEntriesThatAreNotKnownLeaveNoLabel(t *testing.T) {
	const lookalike = "32 03 00 00 00 01"
	for name, store := range map[string]func(*testing.T, *farm){
		"stored by another process": func(t *testing.T, f *farm) {
			expect.OK(t, e90dtu.New(f.line, hostUnit).Path(3).Remote().SetPollEntry(t.Context(), 0, polls(lookalike)))
		},
		"overwritten by a write that was lost": func(t *testing.T, f *farm) {
			remote := f.host.Path(3).Remote()
			expect.OK(t, remote.UpdateConfig(t.Context(), edit(func(c *e90dtu.Config) { c.Polling.Entries[0] = polls(lookalike) })))
			f.atPacket(func(n int) bool { return n == 0 })
			expect.Error(t, remote.SetPollEntry(t.Context(), 0, polls("32 03 00 00 00 02")), modbus.ErrOutcomeUnknown, "")
		},
	} {
		inBubble(t, name, func(t *testing.T) {
			f := newFarm(t, layout{aimed: true, twins: true})
			slowPolling(t, f.host.Path(2), "32 03 00 02 00 01")
			replies := collect(t, f.host.Path(2).Remote().WatchPollReplies)
			store(t, f)
			expect.OK(t, f.host.Path(3).Remote().EnablePolling(t.Context(), time.Hour, true))
			f.radios[3].PowerCycle()
			f.poll(3)
			expect.Value(t, "?")(labels(replies()), nil)
		})
	}
}

func TestARemoteKnownFromARetuneCountsToo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFarm(t, layout{aimed: true, twins: true})
		slowPolling(t, f.host.Path(2), "32 03 00 02 00 01")
		slowPolling(t, f.host.Path(3), "32 03 00 00 00 03")
		f.restartProgram()
		expect.OK(t, retuneAll(t.Context(), f))
		replies := collect(t, f.host.Path(2).Remote().WatchPollReplies)
		f.poll(2)
		expect.Value(t, "02")(labels(replies()), nil)
		expect.Error(t, second(modbus.NewClient(f.host.Path(2), 50).ReadHoldingRegisters(t.Context(), 0, 3)), modbus.ErrInvalid, "another remote polls")
	})
}

func TestAReplyThatCannotFitAPacketIsRefused(t *testing.T) {
	underEach(t, readBacks, func(t *testing.T, reading radioOptions) {
		f, ctx := newFarm(t, layout{all: append(reading, sim.E90DTURegisters(0x0B81, 2))}), t.Context()
		remote := f.host.Path(2).Remote()
		for _, command := range []string{"0C 03 00 00 00 1E", withCRC("0C 04 00 00 00 1E"), "0C 01 00 00 01 D9"} {
			expect.Error(t, remote.SetPollEntry(ctx, 0, polls(command)), modbus.ErrInvalid, "65 bytes, and would not fit a packet of 64")
			expect.Error(t, remote.UpdateConfig(ctx, edit(func(c *e90dtu.Config) { c.Polling.Entries[9] = polls(command) })), modbus.ErrInvalid, "65 bytes")
		}
		expect.Error(t, scripted(t).SetPollEntry(ctx, 0, polls("0C 03 00 00 00 76")), modbus.ErrInvalid, "241 bytes")
		f.wantWrites(t)

		expect.OK(t, remote.SetPollEntry(ctx, 0, polls("0C 03 00 00 00 1D")))
		f.line.Reset()
		shorter := edit(func(t *e90dtu.Tuning) { t.PacketLength = 32 })
		for _, err := range []error{
			remote.UpdateConfig(ctx, fromJSON(`{"tuning":{"packet_length":32}}`)),
			second(f.host.Retune(ctx, 2, shorter)),
			f.host.RetuneAll(ctx, []uint8{3, 2}, shorter),
		} {
			expect.Error(t, err, modbus.ErrInvalid, "63 bytes, and would not fit a packet of 32")
		}
		f.wantWrites(t)
	})
}

// After a lost reply a link sends a read of its own, with another length. Here a
// poll reply comes while that is on its way.
func TestALinksProbeIsNotAPollReply(t *testing.T) {
	for _, polled := range []int{1, 3} {
		for delay := time.Duration(0); delay < 400*time.Millisecond; delay += 100 * time.Millisecond {
			inBubble(t, fmt.Sprint(polled, " registers after ", delay), func(t *testing.T) {
				f := newFarm(t, layout{linked: true})
				path := f.host.Path(2)
				slowPolling(t, path, fmt.Sprintf("0C 03 00 02 00 %02X", polled))
				replies := collect(t, path.Remote().WatchPollReplies)
				time.Sleep(10 * time.Second)

				probe := modbus.NewClient(path, f.probe(2))
				expect.OK(t, second(probe.ReadHoldingRegisters(t.Context(), 0x0030, 2)))
				f.atPacket(func(n int) bool { return n == 0 })
				ctx, cancel := context.WithTimeout(t.Context(), time.Second)
				defer cancel()
				expect.Error(t, second(probe.ReadHoldingRegisters(ctx, 0x0030, 2)), context.DeadlineExceeded, "")
				time.AfterFunc(delay, f.radios[2].Poll)
				expect.Value(t, "[223 1851]")(printed(probe.ReadHoldingRegisters(t.Context(), 0x0030, 2)))

				got := replies()
				expect.Value(t, 1)(len(got), nil)
				for _, r := range got {
					regs, err := r.Registers()
					expect.Value(t, uint16(tank(2)))(regs[0], err)
				}
			})
		}
	}
}
