package register

import (
	"context"
	"reflect"
	"sync"

	"github.com/modbuskit/modbuskit/modbus"
)

// turns has the registers that are being read and written back, so that writes of
// two bits do not undo each other.
var turns = struct {
	sync.Mutex
	of map[place]*turn
}{of: map[place]*turn{}}

// A place is a register of a device. Clients with the same transport and unit reach
// the same device, and one whose transport cannot be compared is known by its pointer.
type place struct {
	client  modbus.Client
	pointer *modbus.Client
	addr    uint16
}

type turn struct {
	taken chan struct{}
	calls int // that have it or wait for it
}

// takeTurn serves in order of arrival, urgent or not, so that an earlier "on"
// never follows a later "off".
func takeTurn(ctx context.Context, c *modbus.Client, addr uint16) (release func(), err error) {
	key := place{pointer: c, addr: addr}
	if reflect.ValueOf(*c).Comparable() {
		key = place{client: *c, addr: addr}
		for _, level := range []modbus.Option{modbus.WithTimeout(0), modbus.WithGap(0), modbus.WithWholeReads()} {
			level(&key.client)
		}
	}
	turns.Lock()
	t := turns.of[key]
	if t == nil {
		t = &turn{taken: make(chan struct{}, 1)}
		turns.of[key] = t
	}
	t.calls++
	turns.Unlock()

	leave := func() {
		turns.Lock()
		defer turns.Unlock()
		if t.calls--; t.calls == 0 {
			delete(turns.of, key)
		}
	}
	select {
	case t.taken <- struct{}{}:
		return func() { <-t.taken; leave() }, nil
	case <-ctx.Done():
		leave()
		return nil, ctx.Err()
	}
}
