package ectds10_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
)

func TestPortSettingFrames(t *testing.T) {
	const unit, protocol = "01 06 0200 001E 087A", "01 06 0202 0001 E872"
	const delay, output = "01 06 0206 0005 A870", "01 06 0207 0005 F9B0"
	ctx, probe := t.Context(), scripted(t, unit, unit, protocol, protocol, delay, delay, output, output)
	ok(t, probe.SetUnit(ctx, 30))
	ok(t, probe.SetProtocol(ctx, ectds10.ProtocolASCII))
	ok(t, probe.SetResponseDelay(ctx, 50*time.Millisecond))
	ok(t, probe.SetActiveOutput(ctx, 5*time.Second))
}

func TestSetSerialWritesItsChangesInOneFrame(t *testing.T) {
	const read, held = "01 03 0201 0005 D5B1", "01 03 0A 0003 0001 0000 0001 0000 7146" // 9600 8N1, ASCII
	for name, tt := range map[string]struct {
		serial modbus.Serial
		write  []string
	}{
		"no change": {modbus.Serial{Baud: 9600}, nil},
		"baud":      {modbus.Serial{Baud: 19200}, []string{"01 06 0201 0004 D871", "01 06 0201 0004 D871"}},
		"parity":    {modbus.Serial{Baud: 9600, Parity: modbus.ParityEven}, []string{"01 06 0203 0001 B9B2", "01 06 0203 0001 B9B2"}},
		"all, around the protocol": {
			modbus.Serial{Baud: 19200, DataBits: 8, Parity: modbus.ParityOdd, StopBits: 2},
			[]string{"01 10 0201 0005 0A 0004 0001 0002 0001 0001 48F8", "01 10 0201 0005 5072"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			ok(t, scripted(t, append([]string{read, held}, tt.write...)...).SetSerial(t.Context(), tt.serial))
		})
	}
}

func TestEverySerialFormat(t *testing.T) {
	memory := factoryMemory()
	probe := ectds10.New(memory, 1)
	for baudCode, baud := range []int{1200, 2400, 4800, 9600, 19200, 38400} {
		for parityCode, parity := range []modbus.Parity{modbus.ParityNone, modbus.ParityEven, modbus.ParityOdd} {
			for stopCode, stopBits := range []int{1, 2} {
				serial := modbus.Serial{Baud: baud, DataBits: 8, Parity: parity, StopBits: stopBits}
				ok(t, probe.SetSerial(t.Context(), serial))
				held, err := modbus.NewClient(memory, 1).ReadHoldingRegisters(t.Context(), 0x0201, 5)
				want(t, held, err, []uint16{uint16(baudCode), 0, uint16(parityCode), 1, uint16(stopCode)})
				got, err := probe.ReadSerial(t.Context())
				want(t, got, err, serial)
			}
		}
	}
}

func TestMeaninglessSerialCodeIsReportedAndCanBeRepaired(t *testing.T) {
	for addr, text := range map[uint16]string{0x0201: "baud: ", 0x0203: "parity: ", 0x0204: "data_bits: ", 0x0205: "stop_bits: "} {
		memory := factoryMemory()
		memory.SetHoldingRegisters(addr, 6)
		probe := ectds10.New(memory, 1)
		expect.Error(t, failure(probe.ReadSerial(t.Context())), modbus.ErrBadReply, text)

		ok(t, probe.SetSerial(t.Context(), modbus.Serial{Baud: 9600}))
		got, err := probe.ReadSerial(t.Context())
		want(t, got.String(), err, "9600 8N1")
	}
}

func TestTimesAndUnitRoundTripOverTheirWholeRange(t *testing.T) {
	memory := factoryMemory()
	ctx, probe := t.Context(), ectds10.New(memory, 1)
	for word := range uint16(256) {
		delay, interval := time.Duration(word)*10*time.Millisecond, time.Duration(word)*time.Second

		ok(t, probe.SetResponseDelay(ctx, delay))
		got, err := probe.ReadResponseDelay(ctx)
		want(t, got, err, delay)

		ok(t, probe.SetActiveOutput(ctx, interval))
		got, err = probe.ReadActiveOutput(ctx)
		want(t, got, err, interval)

		want(t, []uint16{memory.HoldingRegister(0x0206), memory.HoldingRegister(0x0207)}, nil, []uint16{word, word})
		if word > 0 {
			ok(t, probe.SetUnit(ctx, uint8(word)))
			unit, err := probe.ReadUnit(ctx)
			want(t, uint16(unit), err, word)
		}
	}
}

func TestNewUnitAppliesAfterAPowerCycle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		moved := ectds10.New(b.bus, 30)
		ok(t, b.probe.SetUnit(t.Context(), 30))
		want(t, b.probe.Unit(), failure(b.probe.Read(t.Context())), 1)
		expect.Error(t, failure(moved.Read(t.Context())), modbus.ErrTimeout, "unit 30")

		b.world.PowerCycle()
		ok(t, failure(moved.Read(t.Context())))
		expect.Error(t, failure(b.probe.Read(t.Context())), modbus.ErrTimeout, "unit 1")
	})
}

func TestLongResponseDelayNeedsItsOption(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		ok(t, b.probe.SetResponseDelay(t.Context(), ectds10.MaxResponseDelay))
		b.world.PowerCycle()
		expect.Error(t, failure(b.probe.Read(t.Context())), modbus.ErrTimeout, "within 1s")

		patient := ectds10.New(b.bus, 1, ectds10.WithResponseDelay(ectds10.MaxResponseDelay))
		start := time.Now()
		err := failure(patient.Read(t.Context()))
		want(t, time.Since(start), err, 2550*time.Millisecond)
	})
}

// SetSerial rewrites the protocol with the value that it has just read.
func TestSetSerialDoesNotUndoAConcurrentSetProtocol(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		done := make(chan error)
		b.faults.Once(func(ctx context.Context, req modbus.Request, device modbus.Transport) (modbus.Response, error) {
			go func() { done <- b.probe.SetProtocol(ctx, ectds10.ProtocolASCII) }()
			synctest.Wait()
			return device.RoundTrip(ctx, req)
		}, modbustest.IsWrite)

		ok(t, b.probe.SetSerial(t.Context(), modbus.Serial{Baud: 19200, StopBits: 2}))
		ok(t, <-done)
		got, err := b.probe.ReadProtocol(t.Context())
		want(t, got, err, ectds10.ProtocolASCII)
	})
}

// No method takes address and baud rate together, as the manual's examples do.
func TestManualsAddressAndBaudFrames(t *testing.T) {
	c := modbus.NewClient(modbustest.NewScript(t,
		modbustest.RTU("01 03 0200 0002 C5B3", "01 03 04 00 01 00 03 EB F2"),
		modbustest.RTU("01 10 0200 0002 04 0001 0004 BACC", "01 10 0200 0002 4070"),
	), 1)
	regs, err := c.ReadHoldingRegisters(t.Context(), 0x0200, 2)
	want(t, regs, err, []uint16{1, 3})
	ok(t, c.WriteRegisters(t.Context(), 0x0200, []uint16{1, 4}))
}
