package regmap_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
)

type config struct {
	gain float64
	on   bool
}

var (
	regGain = regmap.At(1, "gain", regmap.Scaled(10, 0, 5.0))
	regOn   = regmap.At(3, "on", regmap.Bool())
	table   = regmap.Table[config]{
		regmap.Bind(regGain, func(c *config) *float64 { return &c.gain }),
		regmap.Bind(regOn, func(c *config) *bool { return &c.on }),
	}
)

func TestChanges(t *testing.T) {
	for _, tt := range []struct {
		before, after config
		want          string
	}{
		{config{gain: 1}, config{gain: 2, on: true}, "[{gain 1 [20]} {on 3 [1]}]"},
		{config{gain: 1}, config{gain: 1.04}, "[]"},                  // the same once rounded
		{config{gain: 9}, config{gain: 9, on: true}, "[{on 3 [1]}]"}, // what the device holds is not judged
		{config{gain: 1}, config{gain: 9, on: true}, "gain: 9 is outside 0 to 5"},
	} {
		writes, err := table.Changes(tt.before, tt.after)
		if got := outcome(writes, err, modbus.ErrInvalid); got != tt.want {
			t.Errorf("%v to %v: got %s, want %s", tt.before, tt.after, got, tt.want)
		}
	}
	if _, err := regmap.Edit(config{}, nil); !errors.Is(err, modbus.ErrInvalid) {
		t.Errorf("got %v for a nil edit", err)
	}
}

func TestWritesLeavesOutWhatIsInvalid(t *testing.T) {
	for c, want := range map[config]string{{gain: 2}: "[{gain 1 [20]} {on 3 [0]}]", {gain: 9, on: true}: "[{on 3 [1]}]"} {
		if got := fmt.Sprint(table.Writes(c)); got != want {
			t.Errorf("%v: got %s, want %s", c, got, want)
		}
	}
}

func TestReadGivesAllOrNothing(t *testing.T) {
	ctx, device := t.Context(), modbustest.NewMemory(1)
	c := modbus.NewClient(device, 1)
	want := func(got, want string) {
		t.Helper()
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	device.SetHoldingRegisters(1, 25)
	want(fmt.Sprint(table.Read(ctx, c, table.Spans()...)), "{0 false} exception 2 (illegal data address)")
	want(fmt.Sprint(table.Read(ctx, c, regGain.Span())), "{0 false} on: register 0x0003 has not been read")
	device.SetHoldingRegisters(2, 0, 2)
	want(fmt.Sprint(table.Read(ctx, c, regmap.Between(1, 3))), "{0 false} on: bad reply: code 2 is not one of the known 0 to 1")
	want(fmt.Sprint(regOn.Write(ctx, c, true), regGain.Write(ctx, c, 6)), "<nil> 6 is outside 0 to 5")
	want(fmt.Sprint(table.Read(ctx, c, regmap.Between(1, 3))), "{2.5 true} <nil>")
	want(fmt.Sprint(regGain.Read(ctx, c)), "2.5 <nil>")
}

func TestRuns(t *testing.T) {
	got := regmap.Runs([]regmap.Span{{Addr: 9, Len: 1}, {Addr: 1, Len: 4}, {Addr: 2, Len: 1}, {Addr: 5, Len: 3}})
	if want := []regmap.Span{{Addr: 1, Len: 7}, {Addr: 9, Len: 1}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestApplyStopsAtAFailureAndSaysWhatWasApplied(t *testing.T) {
	device := modbustest.NewMemory(1)
	device.SetHoldingRegisters(1, 0, 0)
	traffic := modbustest.NewRecorder(device)
	c := modbus.NewClient(traffic, 1)
	one := regmap.Write{Name: "one", Addr: 1, Regs: []uint16{1}}
	two := regmap.Write{Name: "two", Addr: 1, Regs: []uint16{2, 2}}
	bad := regmap.Write{Name: "bad", Addr: 9, Regs: []uint16{3}}

	var partial *modbus.PartialError
	if err := regmap.Apply(t.Context(), c, bad, one); errors.As(err, &partial) || fmt.Sprint(err) != "bad: exception 2 (illegal data address)" {
		t.Errorf("got %v from a first write that failed", err)
	}
	err := regmap.Apply(t.Context(), c, one, two, bad, one)
	if !errors.As(err, &partial) || !errors.Is(err, modbus.ExceptionIllegalAddress) || partial.Failed != "bad" || !slices.Equal(partial.Applied, []string{"one", "two"}) {
		t.Errorf("got %v, want bad to fail after one and two", err)
	}
	var functions []modbus.Function
	for _, e := range traffic.Exchanges() {
		functions = append(functions, e.Request.Function)
	}
	if want := []modbus.Function{6, 6, 16, 6}; !slices.Equal(functions, want) {
		t.Errorf("sent %v, want %v", functions, want)
	}
}
