package register

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"sync"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/queue"
	"github.com/modbuskit/modbuskit/modbus"
)

// turns has the writes that are under way. A link keeps single requests in order. But
// a bit takes two, and a write that came between them would be undone.
var turns = struct {
	sync.Mutex
	of map[device][]*turn // oldest first
}{of: map[device][]*turn{}}

// A device is what clients with the same transport and unit reach. A client whose
// transport cannot be compared is known by its pointer.
type device struct {
	client  modbus.Client
	pointer *modbus.Client
}

func deviceOf(c *modbus.Client) device {
	if !reflect.ValueOf(*c).Comparable() {
		return device{pointer: c}
	}
	d := device{client: *c}
	for _, level := range []modbus.Option{modbus.WithTimeout(0), modbus.WithGap(0), modbus.WithWholeReads()} {
		level(&d.client)
	}
	return d
}

// A turn is one call of Write.
type turn struct {
	span    span
	delayed bool // it reads or waits first, so the link cannot keep its write in order
	urgent  bool
	cancel  context.CancelCauseFunc
	done    chan struct{}
}

// inTurn calls store once the earlier writes to s are out of its way. An urgent call
// ends the ordinary ones among them, which may wait long for the line.
func inTurn(ctx context.Context, c *modbus.Client, s span, readsFirst bool, store func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	d, t := deviceOf(c), &turn{s, readsFirst, modbus.IsUrgent(ctx), cancel, make(chan struct{})}
	defer t.leave(d)
	for _, earlier := range t.join(d) {
		select {
		case <-earlier.done:
		case <-ctx.Done(): // and so the client sends nothing
		}
	}
	switch err := store(ctx); {
	case !errors.Is(err, context.Canceled) || !errors.Is(context.Cause(ctx), queue.ErrOvertaken):
		return err
	case errors.Is(err, modbus.ErrOutcomeUnknown):
		return fmt.Errorf("an urgent write has ended the wait for the reply: %w", modbus.ErrOutcomeUnknown)
	}
	return errs.NotSent(queue.ErrOvertaken)
}

// join returns the turns that t must wait for.
func (t *turn) join(d device) (ahead []*turn) {
	turns.Lock()
	defer turns.Unlock()
	for _, earlier := range turns.of[d] {
		if earlier.span.overlaps(t.span) && (earlier.delayed || t.delayed) {
			if ahead = append(ahead, earlier); t.urgent && !earlier.urgent {
				earlier.cancel(queue.ErrOvertaken)
			}
		}
	}
	t.delayed = t.delayed || len(ahead) > 0
	turns.of[d] = append(turns.of[d], t)
	return ahead
}

func (t *turn) leave(d device) {
	turns.Lock()
	defer turns.Unlock()
	if turns.of[d] = slices.DeleteFunc(turns.of[d], func(other *turn) bool { return other == t }); len(turns.of[d]) == 0 {
		delete(turns.of, d)
	}
	close(t.done)
}
