package e831

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

// ErrReportsOff means that a watch would wait for ever, because the module does
// not report its inputs. [Device.SetInputReports] switches that on.
var ErrReportsOff = errors.New("input reports are off: set input_reports to rs485 or network")

// How long a watch waits before it reads the inputs.
const (
	quietBeforeRead = 5 * time.Millisecond
	firstRetry      = 100 * time.Millisecond
	lastRetry       = 2 * time.Second
	forever         = 100 * 365 * 24 * time.Hour
)

// An InputChange says that an input has closed or opened.
type InputChange struct {
	Channel int  `json:"channel"`
	Closed  bool `json:"closed"`

	// Inferred marks a change that was found by reading the inputs and not
	// from a report. It is real, but it may be old.
	Inferred bool `json:"inferred"`
}

// String returns text such as "input 3 closed".
func (c InputChange) String() string {
	text := fmt.Sprintf("input %d opened", c.Channel)
	if c.Closed {
		text = fmt.Sprintf("input %d closed", c.Channel)
	}
	if c.Inferred {
		text += " (inferred)"
	}
	return text
}

// WatchInputs yields each change of an input, from when the loop starts until
// ctx ends. Other calls can use the link meanwhile, also from inside the loop.
// To learn how the inputs stand to begin with, use [Device.WatchInputStates].
//
// If the link was down, the module stopped answering or the consumer fell
// behind, it yields [modbus.ErrEventsMissed] and goes on. As soon as it can it
// then reads the inputs, and yields as Inferred those that are no longer as it
// last said. It also does that every 30 s; see [WithWatchInterval]. An input
// that went there and back during a gap shows only in its counter.
//
// Any other error is the last: [ErrReportsOff], [modbus.ErrClosed],
// [errors.ErrUnsupported] from a transport with no events, or a failure to
// reach the module at the start.
//
// The module must report to the port that this link leads to, which the driver
// cannot check. If it does not, every change comes late and Inferred.
func (d *Device) WatchInputs(ctx context.Context) iter.Seq2[InputChange, error] {
	return func(yield func(InputChange, error) bool) {
		for u, err := range d.watch(ctx) {
			if err != nil && !yield(InputChange{}, err) {
				return
			}
			for _, change := range u.changes {
				if !yield(change, nil) {
					return
				}
			}
		}
	}
}

// WatchInputStates is [Device.WatchInputs] for a consumer that wants the whole
// picture. It yields the inputs that are closed: at the start, after each
// change, and once they are known again after [modbus.ErrEventsMissed].
func (d *Device) WatchInputStates(ctx context.Context) iter.Seq2[ChannelSet, error] {
	return func(yield func(ChannelSet, error) bool) {
		var last ChannelSet
		told := false
		for u, err := range d.watch(ctx) {
			if err == nil && (!u.known || told && u.closed == last) {
				continue
			}
			last, told = u.closed, err == nil
			if !yield(u.closed, err) {
				return
			}
		}
	}
}

// An update is what one report or one read has taught a watch.
type update struct {
	changes []InputChange
	closed  ChannelSet
	known   bool // closed can be trusted: there is no gap left to make up for
}

// watch yields the updates behind both kinds of watch.
func (d *Device) watch(ctx context.Context) iter.Seq2[update, error] {
	return func(yield func(update, error) bool) {
		w := watcher{device: d}
		w.yield = func(u update, err error) {
			w.stopped = w.stopped || !yield(u, d.base.Wrap("watch inputs", err))
		}
		if err := w.run(ctx); err != nil && ctx.Err() == nil {
			w.yield(update{}, err)
		}
	}
}

// A watcher keeps a picture of the inputs from reports and reads.
//
// Reports that are still queued may be older than a read. Each gives a state
// and not a toggle, so playing them after it ends at the truth all the same.
type watcher struct {
	device  *Device
	yield   func(update, error)
	stopped bool // by the consumer

	closed   ChannelSet
	inferred ChannelSet    // changes whose report may yet come
	known    bool          // no gap since the last read
	retry    time.Duration // the wait for the next read, while not known
}

// run returns the error that ends the watch, if one does.
func (w *watcher) run(ctx context.Context) error {
	if interval := w.device.watchInterval; interval < 0 {
		return errs.Invalidf("watch interval %v is negative", interval)
	}
	// Subscribing before the first read leaves no change between the two.
	sub, err := modbus.Subscribe(w.device.base.Transport, matchReport)
	if err != nil {
		return err
	}
	defer sub.Close()
	if w.closed, err = w.read(ctx); err != nil {
		return err
	}
	w.known = true
	w.publish(nil)
	for err == nil && w.wanted(ctx) {
		if err = w.listen(ctx, sub); err == nil && w.wanted(ctx) {
			err = w.reconcile(ctx)
		}
	}
	return err
}

func (w *watcher) wanted(ctx context.Context) bool { return !w.stopped && ctx.Err() == nil }

func (w *watcher) publish(changes []InputChange) {
	w.yield(update{changes: changes, closed: w.closed, known: w.known}, nil)
}

func (w *watcher) reportGap(err error) {
	w.known, w.retry = false, 0
	w.yield(update{}, err)
}

// listen passes on reports until it is time to read the inputs.
func (w *watcher) listen(ctx context.Context, sub *modbus.Subscription) error {
	start := time.Now()
	for !w.stopped {
		report, err := nextReport(ctx, sub, w.patience(time.Since(start)))
		switch {
		case errors.Is(err, modbus.ErrEventsMissed):
			w.reportGap(err)
			return nil
		case report == nil:
			return err
		}
		w.apply(report)
	}
	return nil
}

// patience returns how much longer to wait for a report. A routine read lets
// the queue run dry first, or it would tell a slow consumer things out of order.
func (w *watcher) patience(waited time.Duration) time.Duration {
	switch {
	case !w.known:
		return w.retry - waited
	case w.device.watchInterval == 0:
		return forever
	}
	return max(w.device.watchInterval-waited, quietBeforeRead)
}

// nextReport returns nil, and no error, if none comes in time.
func nextReport(ctx context.Context, sub *modbus.Subscription, within time.Duration) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, within)
	defer cancel()
	for report, err := range sub.Frames(ctx) {
		return report, err
	}
	return nil, nil
}

func (w *watcher) apply(report []byte) {
	var news []InputChange
	for _, c := range decodeReport(report) {
		if !w.inferred.Has(c.Channel) || w.closed.Has(c.Channel) != c.Closed {
			news = append(news, c)
		}
		w.closed, w.inferred = w.closed.With(c.Channel, c.Closed), w.inferred.With(c.Channel, false)
	}
	w.publish(news)
}

// reconcile reads the inputs, and passes on where the picture was wrong.
func (w *watcher) reconcile(ctx context.Context) error {
	closed, err := w.read(ctx)
	if err != nil {
		if ctx.Err() != nil || errors.Is(err, ErrReportsOff) || errors.Is(err, modbus.ErrClosed) {
			return err
		}
		if w.known {
			w.reportGap(fmt.Errorf("%w: %w", modbus.ErrEventsMissed, err))
		}
		w.retry = min(max(2*w.retry, firstRetry), lastRetry)
		return nil
	}
	var changes []InputChange
	for channel := range AllChannels().All() {
		if closed.Has(channel) != w.closed.Has(channel) {
			changes = append(changes, InputChange{Channel: channel, Closed: closed.Has(channel), Inferred: true})
			w.inferred = w.inferred.With(channel, true)
		}
	}
	w.closed, w.known = closed, true
	w.publish(changes)
	return nil
}

// read returns the closed inputs, provided that the module reports changes.
func (w *watcher) read(ctx context.Context) (ChannelSet, error) {
	client := w.device.base.Client
	reports, err := regReports.Read(ctx, client)
	if err != nil {
		return ChannelSet{}, err
	}
	if reports == ReportsOff {
		return ChannelSet{}, ErrReportsOff
	}
	return readBits(ctx, client.ReadDiscreteInputs)
}
