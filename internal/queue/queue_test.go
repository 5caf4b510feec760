package queue_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/modbuskit/modbuskit/internal/queue"
	"github.com/modbuskit/modbuskit/modbus"
)

// join queues a caller that notes its name in its turn. Capitals are urgent.
func join(ctx context.Context, q *queue.Queue, name string, served *[]string) {
	if name == strings.ToUpper(name) {
		ctx = modbus.Urgent(ctx)
	}
	go func() {
		if q.Take(ctx) == nil {
			*served = append(*served, name)
			q.Release()
		}
	}()
	synctest.Wait()
}

func TestUrgentCallersGoFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var q queue.Queue
		var served []string
		impatient, giveUp := context.WithCancel(t.Context())
		if !q.TryTake() || q.TryTake() {
			t.Fatal("the turn is not for one caller alone")
		}
		join(impatient, &q, "X", &served)
		for _, name := range []string{"a", "B", "c", "D"} {
			join(t.Context(), &q, name, &served)
		}
		giveUp()
		synctest.Wait()
		if !q.Outranked() || q.Yield(t.Context()) != nil || q.Outranked() {
			t.Error("yielding has not let the urgent callers go")
		}
		served = append(served, "holder")
		q.Release()
		synctest.Wait()
		if want := []string{"B", "D", "holder", "a", "c"}; !slices.Equal(served, want) {
			t.Errorf("served %q, want %q", served, want)
		}
	})
}

func TestABurstOfUrgentCallersGoesFirstWhole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var q queue.Queue
		var served []string
		q.TryTake()
		join(t.Context(), &q, "a", &served)
		for range 100 {
			join(t.Context(), &q, "U", &served)
		}
		q.Release()
		if synctest.Wait(); slices.Index(served, "a") != 100 {
			t.Errorf("served %q", served)
		}
	})
}

func TestWhatALaterWriteStops(t *testing.T) {
	off := modbus.Request{Unit: 1, Function: 6, Data: []byte{0, 5, 0, 0}}
	for name, tc := range map[string]struct {
		earlier modbus.Request
		stopped bool
	}{
		"another value":    {modbus.Request{Unit: 1, Function: 6, Data: []byte{0, 5, 0, 1}}, true},
		"a block over it":  {modbus.Request{Unit: 1, Function: 16, Data: []byte{0, 4, 0, 2, 4, 0, 1, 0, 1}}, true},
		"a mask write":     {modbus.Request{Unit: 1, Function: 22, Data: []byte{0, 5, 0, 0, 0, 1}}, true},
		"a read and write": {modbus.Request{Unit: 1, Function: 23, Data: []byte{0, 9, 0, 1, 0, 5, 0, 1, 2, 0, 1}}, true},
		"a broadcast":      {modbus.Request{Function: 6, Data: []byte{0, 5, 0, 1}, Broadcast: true}, true},
		"the same write":   {off, false},
		"a block below it": {modbus.Request{Unit: 1, Function: 16, Data: []byte{0, 3, 0, 2, 4, 0, 1, 0, 1}}, false},
		"a coil":           {modbus.Request{Unit: 1, Function: 5, Data: []byte{0, 5, 0xFF, 0}}, false},
		"another unit":     {modbus.Request{Unit: 2, Function: 6, Data: []byte{0, 5, 0, 1}}, false},
		"another radio":    {modbus.Request{Unit: 1, Function: 6, Data: []byte{0, 5, 0, 1}, Prefix: []byte{1}}, false},
		"a read":           {modbus.Request{Unit: 1, Function: 3, Data: []byte{0, 5, 0, 1}}, false},
	} {
		var o queue.Order
		earlier, passing := o.Join(t.Context()), o.Join(t.Context())
		if err := passing.Admit(off); err != nil {
			t.Fatal(err)
		}
		passing.Leave()
		if err := earlier.Admit(tc.earlier); errors.Is(err, queue.ErrOvertaken) != tc.stopped {
			t.Errorf("%s: got %v, want it stopped: %v", name, err, tc.stopped)
		}
		if err := o.Join(t.Context()).Admit(tc.earlier); err != nil {
			t.Errorf("%s, made afterwards: %v", name, err)
		}
	}
}

func TestAWriteOvertakenOnItsWayDownIsStoppedBeneath(t *testing.T) {
	on := modbus.Request{Unit: 1, Function: 5, Data: []byte{0, 5, 0xFF, 0}}
	off := modbus.Request{Unit: 1, Function: 5, Data: []byte{0, 5, 0, 0}}
	var driver, link queue.Order
	first, second := driver.Join(t.Context()), driver.Join(t.Context())
	if err := errors.Join(first.Admit(on), second.Admit(off), link.Join(second.Context(t.Context())).Admit(off)); err != nil {
		t.Fatal(err)
	}
	if err := link.Join(first.Context(t.Context())).Admit(on); !errors.Is(err, queue.ErrOvertaken) {
		t.Errorf("got %v, want it overtaken", err)
	}
}
