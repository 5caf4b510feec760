package register_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/register"
)

func TestReadFromTheFourTables(t *testing.T) {
	// The frames are the examples in the Modbus specification.
	script := modbustest.NewScript(t,
		exchange(1, []byte{0, 0x13, 0, 0x13}, []byte{3, 0xCD, 0x6B, 0x05}),
		exchange(2, []byte{0, 0xC4, 0, 0x16}, []byte{3, 0xAC, 0xDB, 0x35}),
		exchange(3, []byte{0, 0x6B, 0, 3}, []byte{6, 0x02, 0x2B, 0, 0, 0, 0x64}),
		exchange(4, []byte{0, 8, 0, 1}, []byte{2, 0, 0x0A}),
	)
	var bits [6]bool
	var words [3]uint16
	expect.OK(t, readerOn(script, register.WithMaxHole(20), register.WithMaxRead(3)).Read(t.Context(),
		register.Input(8, &words[2], register.Uint16()),
		register.Holding(0x6D, &words[1], register.Uint16()),
		register.Discrete(0xD9, &bits[4]),
		register.Coil(0x25, &bits[2]),
		register.Coil(0x14, &bits[1]),
		register.Holding(0x6B, &bits[5], register.Bit(9)),
		register.Holding(0x6B, &words[0], register.Uint16()),
		register.Coil(0x13, &bits[0]),
		register.Discrete(0xC4, &bits[3]),
	))
	if got := fmt.Sprint(bits, words); got != "[true false true false true true] [555 100 10]" {
		t.Error("got", got)
	}
}

func exchange(fn modbus.Function, request, reply []byte) modbustest.Exchange {
	return modbustest.Exchange{
		Request:  modbus.Request{Unit: 9, Function: fn, Data: request},
		Response: modbus.Response{Function: fn, Data: reply},
	}
}

func TestLongestRequests(t *testing.T) {
	m := &meter{}
	r := readerOn(m, register.WithMaxHole(math.MaxUint16))
	var on bool
	expect.OK(t, r.Read(t.Context(), register.Coil(0, &on), register.Coil(1999, &on), register.Coil(4000, &on), register.Coil(6000, &on)))
	expect.OK(t, readRuns(t.Context(), r, []run{{0, 1}, {123, 125}, {65532, 65536}}))
	wantAsked(t, m, "[0-1999 4000-4000 6000-6000 0-124 65532-65535]")
}

func TestReadSetsEveryFieldOrNone(t *testing.T) {
	device := modbustest.NewMemory(9)
	device.SetHoldingRegisters(0, 7)
	r := readerOn(device)
	var count *uint16
	var volts float64
	read := func() error {
		return r.Read(t.Context(),
			register.Holding(0, &count, register.Optional(register.Uint16())),
			register.Input(16, &volts, register.Float32[float64](modbus.ABCD)))
	}
	expect.Error(t, read(), modbus.ExceptionIllegalAddress, "register unit 9: read input register 0x0010 (16)")
	device.SetInputRegisters(16, 0x7FC0, 0)
	expect.Error(t, read(), modbus.ErrBadReply, "0x0010 (16): bad reply: NaN is not a finite number")
	if count != nil || volts != 0 {
		t.Fatal("failed reads have set", count, volts)
	}

	device.SetInputRegisters(16, 0xBF00, 0)
	expect.OK(t, read())
	earlier := count
	device.SetHoldingRegisters(0, 8)
	expect.OK(t, read())
	if *earlier != 7 || *count != 8 || volts != -0.5 {
		t.Error("got", *earlier, *count, volts)
	}
}

func TestBadArgumentsSendNothing(t *testing.T) {
	script := modbustest.NewScript(t)
	var (
		word uint16
		long uint32
		text string
		on   bool
		p    *uint32
		x    float64
	)
	good := register.Coil(0, &on)
	for want, f := range map[string]register.Field{
		"field 2 is the zero Field":                    {},
		"the variable is nil":                          register.Holding(0, nil, register.Uint16()),
		"the codec is the zero Codec":                  register.Holding(0, &word, register.Codec[uint16]{}),
		"zero Codec":                                   register.Holding(0, &x, register.Scaled[float64](register.Codec[int16]{}, 1)),
		"end at address 65536":                         register.Holding(0xFFFF, &long, register.Uint32(modbus.ABCD)),
		"word order 4":                                 register.Holding(0, &x, register.Float64[float64](4)),
		"bit 16 is outside":                            register.Holding(0, &on, register.Bit(16)),
		"bit -1 is outside":                            register.Holding(0, &on, register.Bit(-1)),
		"a text of 0 registers":                        register.Holding(0, &text, register.Text(0)),
		"a text of 126 registers":                      register.Holding(0, &text, register.SwappedText(126)),
		"takes 11 registers, and the limit":            register.Holding(0, &text, register.Text(11)),
		"the marker has 1 registers, and the value ta": register.Holding(0, &p, register.Optional(register.Uint32(modbus.ABCD), 0xFFFF)),
		"0 steps for each unit":                        register.Holding(0, &x, register.Scaled[float64](register.Int16(), 0)),
		"NaN steps for each unit":                      register.Holding(0, &x, register.Scaled[float64](register.Int16(), math.NaN())),
	} {
		expect.Error(t, readerOn(script, register.WithMaxRead(10)).Read(t.Context(), good, f), modbus.ErrInvalid, want)
	}
	for _, n := range []uint16{0, 126} {
		expect.Error(t, readerOn(script, register.WithMaxRead(n)).Read(t.Context(), good), modbus.ErrInvalid, "outside 1 to 125")
	}
	expect.Error(t, register.NewReader(nil).Read(t.Context(), good), modbus.ErrInvalid, "the client is nil")
	expect.OK(t, readerOn(script).Read(t.Context()))
}
