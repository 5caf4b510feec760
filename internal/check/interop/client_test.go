package interop

import (
	"errors"
	"math"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

// Each server is unit 7, with this many of everything. Every third discrete
// input is on. Input registers hold their addresses, but the first two hold π.
const serverUnit, serverSize = 7, 2000

const patience = 10 * time.Second

func missing(t *testing.T, packages string, cause error) {
	t.Helper()
	stop := t.Skipf
	if os.Getenv("CI") == "true" {
		stop = t.Fatalf
	}
	stop("%v; install it with: apt-get install %s", cause, packages)
}

// exercise runs every function, at its smallest and largest, on the server at url.
func exercise(t *testing.T, url string) {
	t.Helper()
	link, err := transport.Open(url, transport.WithTimeout(patience), transport.WithRetries(0))
	if err != nil {
		t.Fatal(err)
	}
	defer link.Close()
	ctx, c := t.Context(), modbus.NewClient(link, serverUnit)
	thirds := sequence(2000, func(i int) bool { return i%3 == 0 })
	counting := sequence(127, func(i int) uint16 { return uint16(i) })

	want(t, thirds)(c.ReadDiscreteInputs(ctx, 0, 2000))
	want(t, thirds[5:6])(c.ReadDiscreteInputs(ctx, 5, 1))
	want(t, counting[2:])(c.ReadInputRegisters(ctx, 2, 125))
	if pi, err := c.ReadInputFloat32(ctx, 0, modbus.ABCD); pi != math.Pi || err != nil {
		t.Errorf("π is %v, %v", pi, err)
	}

	if err := errors.Join(
		c.WriteCoils(ctx, 0, thirds[:1968]),
		c.WriteCoil(ctx, 1968, true),
		c.WriteCoil(ctx, 1965, false),
		c.WriteRegisters(ctx, 10, counting[:123]),
		c.WriteRegister(ctx, 133, 0xABCD),
		c.WriteUint32(ctx, 134, 0x01020304, modbus.CDAB),
		c.WriteString(ctx, 136, 2, "abc"),
	); err != nil {
		t.Fatal(err)
	}
	want(t, thirds[:1965])(c.ReadCoils(ctx, 0, 1965))
	want(t, []bool{false, false, false, true, false})(c.ReadCoils(ctx, 1965, 5))
	want(t, counting[:123])(c.ReadHoldingRegisters(ctx, 10, 123))
	want(t, []uint16{0xABCD, 0x0304, 0x0102, 0x6162, 0x6300})(c.ReadHoldingRegisters(ctx, 133, 5))

	if _, err := c.ReadHoldingRegisters(ctx, serverSize, 2); !errors.Is(err, modbus.ExceptionIllegalAddress) {
		t.Errorf("a read past the end: %v, want exception 2", err)
	}
	if stats := link.Stats(); stats.BytesDiscarded > 0 {
		t.Errorf("some of the server's bytes were not understood: %+v", stats)
	}
}

func sequence[T bool | uint16](n int, at func(int) T) []T {
	values := make([]T, n)
	for i := range values {
		values[i] = at(i)
	}
	return values
}

func want[T comparable](t *testing.T, values []T) func([]T, error) {
	return func(got []T, err error) {
		t.Helper()
		if err != nil || !slices.Equal(got, values) {
			t.Errorf("got %v, %v; want %v", got, err, values)
		}
	}
}
