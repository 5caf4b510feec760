package e90dtu_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
)

// The frames in this file are the manual's, by section.

func TestManualFramesOfTheRadio(t *testing.T) {
	poll := func(command string) e90dtu.PollEntry {
		return e90dtu.PollEntry{Command: unhex(command), Timeout: 2 * time.Second, Interval: 200 * time.Millisecond}
	}
	// The manual prints no reply to the first three, and no CRC for the last.
	frames := []modbustest.Exchange{
		modbustest.RTU("01 02 00 00 00 01 B9 CA", "01 02 01 01 60 48"),                                                 // 4.4.1
		modbustest.RTU("01 10 18 38 00 06 0C 00 06 07 D0 00 C8 05 03 00 00 00 01 6D CC", withCRC("01 10 18 38 00 06")), // 4.7.2
		modbustest.RTU("01 10 18 45 00 06 0C 00 06 07 D0 00 C8 05 01 00 00 00 01 F5 7D", withCRC("01 10 18 45 00 06")), // 4.7.2
		echoed("01 05 00 00 FF 00"),                                    // 6.1.6, which has FF 01
		modbustest.RTU("01 01 00 00 00 01 FD CA", "01 01 01 01 90 48"), // 6.1.5
	}
	d, ctx := scripted(t, frames...), t.Context()
	expect.Value(t, true)(d.ReadInput(ctx))
	expect.OK(t, d.SetPollEntry(ctx, 0, poll("05 03 00 00 00 01")))
	expect.OK(t, d.SetPollEntry(ctx, 1, poll("05 01 00 00 00 01")))
	expect.OK(t, d.SetOutput(ctx, true))
	expect.Value(t, true)(d.ReadOutput(ctx))

	radio := sim.NewE90DTU(1, sim.E90DTUInMode(sim.E90DTUConfiguration))
	radio.SetInput(true)
	wantAnswers(t, sim.NewBus(radio), frames)
}

// Section 6.1 explains the functions on registers that the radio does not have.
func TestManualFramesOfTheFunctions(t *testing.T) {
	frames := []modbustest.Exchange{
		modbustest.RTU(withCRC("01 0F 00 00 00 04 01 0F"), "01 0F 00 00 00 04 54 08"),       // 6.1.7
		modbustest.RTU("01 02 00 00 00 04 79 C9", "01 02 01 0F E1 8C"),                      // 6.1.8
		modbustest.RTU("01 04 00 02 00 01 90 0A", "01 04 02 33 44 AD F3"),                   // 6.1.9
		modbustest.RTU("01 03 00 05 00 02 D4 0A", "01 03 04 11 22 33 44 4B C6"),             // 6.1.10
		modbustest.RTU("01 06 00 50 99 88 E3 ED", "01 06 00 50 99 88 E3 ED"),                // 6.1.11
		modbustest.RTU("01 10 00 20 00 02 04 00 05 22 33 B9 03", "01 10 00 20 00 02 40 02"), // 6.1.12
	}
	c, ctx := modbus.NewClient(modbustest.NewScript(t, frames...), 1), t.Context()
	expect.OK(t, c.WriteCoils(ctx, 0, []bool{true, true, true, true}))
	expect.Value(t, "[true true true true]")(printed(c.ReadDiscreteInputs(ctx, 0, 4)))
	expect.Value(t, fmt.Sprint([]int{0x3344}))(printed(c.ReadInputRegisters(ctx, 2, 1)))
	expect.Value(t, fmt.Sprint([]int{0x1122, 0x3344}))(printed(c.ReadHoldingRegisters(ctx, 5, 2)))
	expect.OK(t, c.WriteRegister(ctx, 0x50, 0x9988))
	expect.OK(t, c.WriteRegisters(ctx, 0x20, []uint16{0x0005, 0x2233}))

	memory := modbustest.NewMemory(1)
	memory.SetCoils(0, false, false, false, false)
	memory.SetDiscreteInputs(0, true, true, true, true)
	memory.SetInputRegisters(2, 0x3344)
	memory.SetHoldingRegisters(5, 0x1122, 0x3344)
	memory.SetHoldingRegisters(0x20, 0, 0)
	memory.SetHoldingRegisters(0x50, 0)
	wantAnswers(t, memory, frames)
}

func wantAnswers(t *testing.T, device modbus.Transport, frames []modbustest.Exchange) {
	t.Helper()
	for _, want := range frames {
		resp, err := device.RoundTrip(t.Context(), want.Request)
		expect.Value(t, want.String())(modbustest.Exchange{Request: want.Request, Response: resp}.String(), err)
	}
}

// rawSpy notes the raw bytes that go through a bus.
type rawSpy struct {
	*sim.Bus
	sent e90dtu.Bytes
}

func (s *rawSpy) WriteRaw(ctx context.Context, data []byte) error {
	s.sent = e90dtu.Bytes(data)
	return s.Bus.WriteRaw(ctx, data)
}

// Section 4.3.2, in both directions.
func TestManualFixedPointFrames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		one := sim.NewE90DTU(1, fixedPoint, loraAddress(0x000F), sim.E90DTURegisters(0x0B75, 0x0F))
		two := sim.NewE90DTU(2, fixedPoint, loraAddress(0x0005), sim.E90DTURegisters(0x0B75, 0x05))
		sim.NewAir(one, two)
		lineOne, lineTwo := &rawSpy{Bus: sim.NewBus(one)}, &rawSpy{Bus: sim.NewBus(two)}
		dtu1, dtu2 := e90dtu.New(lineOne, 1), e90dtu.New(lineTwo, 2)
		at1, at2 := collect(t, dtu1.Receive), collect(t, dtu2.Receive)

		expect.OK(t, dtu1.SendTo(t.Context(), e90dtu.Target{Address: 0x0005, Channel: 0x05}, []byte("AABBCC")))
		expect.OK(t, dtu2.SendTo(t.Context(), e90dtu.Target{Address: 0x000F, Channel: 0x0F}, []byte("back")))
		expect.Value(t, unhex("000505414142424343"))(lineOne.sent, nil)
		expect.Value(t, unhex("00 0F 0F")+"back")(lineTwo.sent, nil)
		expect.Value(t, `["AABBCC"] ["back"]`)(fmt.Sprintf("%q %q", at2(), at1()), nil)
	})
}
