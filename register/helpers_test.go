package register_test

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/register"
)

// A run is the addresses from start up to end.
type run struct{ start, end int }

func (r run) String() string { return fmt.Sprintf("%d-%d", r.start, r.end-1) }

// A meter holds in each register its address, and in the high byte the number of
// the request that reads it. So a value that is torn shows.
type meter struct {
	longest   int   // 0 for any length
	illegal   []int // addresses
	edges     []int // addresses that a request may only start at
	exception modbus.Exception

	mu       sync.Mutex
	asked    []run
	refusals int
}

func (m *meter) refuses(r run) bool {
	return m.longest > 0 && r.end-r.start > m.longest ||
		slices.ContainsFunc(m.illegal, func(a int) bool { return r.start <= a && a < r.end }) ||
		slices.ContainsFunc(m.edges, func(a int) bool { return r.start < a && a < r.end })
}

func (m *meter) RoundTrip(_ context.Context, req modbus.Request) (modbus.Response, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return pdu.Serve(req.Function, req.Data, func(op pdu.Op) (regs []uint16, _ modbus.Exception) {
		r := run{int(op.Addr), int(op.Addr) + int(op.Count)}
		if m.asked = append(m.asked, r); m.refuses(r) {
			m.refusals++
			return nil, max(m.exception, modbus.ExceptionIllegalAddress)
		}
		for i := range op.Count {
			regs = append(regs, uint16(len(m.asked))<<8|(op.Addr+i)&0xFF)
		}
		return regs, 0
	}), nil
}

// take returns what has happened since the last time.
func (m *meter) take() (asked []run, refusals int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	asked, refusals, m.asked, m.refusals = m.asked, m.refusals, nil, 0
	return asked, refusals
}

func readerOn(t modbus.Transport, opts ...register.Option) *register.Reader {
	return register.NewReader(modbus.NewClient(t, 9), opts...)
}

// readRuns reads a meter's values of 1, 2 or 4 registers, and checks each.
func readRuns(ctx context.Context, r *register.Reader, runs []run) error {
	words, longs, quads := make([]uint16, len(runs)), make([]uint32, len(runs)), make([]uint64, len(runs))
	var fields []register.Field
	for i, v := range runs {
		addr := uint16(v.start)
		fields = append(fields, map[int]register.Field{
			1: register.Input(addr, &words[i], register.Uint16()),
			2: register.Input(addr, &longs[i], register.Uint32(modbus.ABCD)),
			4: register.Input(addr, &quads[i], register.Uint64(modbus.ABCD)),
		}[v.end-v.start])
	}
	if err := r.Read(ctx, fields...); err != nil {
		return err
	}
	for i, v := range runs {
		got, want := uint64(words[i])|uint64(longs[i])|quads[i], uint64(0)
		for a := v.start; a < v.end; a++ {
			want = want<<16 | got&0xFF00 | uint64(a&0xFF)
		}
		if got != want {
			return fmt.Errorf("registers %v are %X: torn or misplaced", v, got)
		}
	}
	return nil
}

// floats returns n values of two registers from addr on.
func floats(addr, n int) (runs []run) {
	for i := range n {
		runs = append(runs, run{addr + 2*i, addr + 2*i + 2})
	}
	return runs
}

func wantAsked(t *testing.T, m *meter, want string) {
	t.Helper()
	if asked, _ := m.take(); fmt.Sprint(asked) != want {
		t.Errorf("asked for %v, want %s", asked, want)
	}
}
