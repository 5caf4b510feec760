package poll

import (
	"context"
	"sync"
	"time"
)

// A Poller reads its points while [Poller.Run] runs. It is safe for concurrent use.
type Poller struct {
	defaults []Option
	runner   chan struct{} // holds a token while Run runs
	reads    sync.WaitGroup

	mu    sync.Mutex      // also guards what changes in the points
	ctx   context.Context // Run's, or nil
	tasks []*task
	names map[string]bool

	valueAt      time.Time // the latest good read of any point
	outage       *outage   // the latest, until one of its points has a value
	silenceEnded time.Time // the latest silent read
}

// An Option configures a point. Given to [New], it is the default for all points.
type Option func(*task)

// WithTimeout gives each read a deadline, which includes its wait for the line.
// Without one, a read ends by its link's timeouts.
func WithTimeout(d time.Duration) Option { return func(t *task) { t.timeout = d } }

// WithMaxBackoff sets the longest pause after silence: a minute unless given. Zero
// means no back-off.
func WithMaxBackoff(d time.Duration) Option { return func(t *task) { t.maxBackoff = d } }

// New returns a poller with no points.
func New(opts ...Option) *Poller {
	return &Poller{defaults: opts, runner: make(chan struct{}, 1), names: map[string]bool{}}
}

// Run reads the points until ctx ends, and returns once every read has returned. A
// read that fails because ctx has ended is not recorded. One that panics has failed,
// with the stack in its error. Nothing is read, and no goroutine is left, outside Run.
//
// Run may be called again. A call that overlaps another waits for that to return.
func (p *Poller) Run(ctx context.Context) {
	select {
	case p.runner <- struct{}{}:
		defer func() { <-p.runner }()
	case <-ctx.Done():
		return
	}

	p.mu.Lock()
	p.ctx = ctx
	for _, t := range p.tasks {
		p.start(t)
	}
	p.mu.Unlock()

	<-ctx.Done()

	p.mu.Lock()
	p.ctx = nil
	for _, t := range p.tasks {
		if t.timer.Stop() {
			p.reads.Done()
		}
	}
	p.mu.Unlock()
	p.reads.Wait()
}

// start arms t's timer. Between its reads a point is only that, with no goroutine.
// p.reads counts each timer from when it is armed until it is stopped, or its read
// has returned.
func (p *Poller) start(t *task) {
	ctx, now := p.ctx, time.Now()
	t.slot, t.due = now, now
	p.reads.Add(1)
	t.timer = time.AfterFunc(0, func() {
		defer p.reads.Done()
		if ctx.Err() == nil {
			p.read(ctx, t)
		}
	})
}

func (p *Poller) read(ctx context.Context, t *task) {
	began := time.Now()
	err := t.try(ctx)
	ended := time.Now()

	p.mu.Lock()
	defer p.mu.Unlock()
	if err != nil && hasEnded(ctx, ended) {
		return
	}
	result := classify(err)
	t.stats.count(result, ended.Sub(began))
	t.record(ended, err)
	p.reschedule(t, result, began, ended)
	if p.ctx != nil {
		p.reads.Add(1)
		t.timer.Reset(time.Until(t.due))
	}
}

// reschedule draws the conclusions from a read of t, for other points too.
func (p *Poller) reschedule(t *task, r result, began, ended time.Time) {
	t.advance(r, began, ended, r == notSent || p.silenceEnded.After(began))
	switch r {
	case gotValue:
		p.noteValue(t, ended)
	case gotError:
		t.stopWaiting()
	case silence:
		p.silenceEnded = ended
		p.noteFailure(t, ended)
	case notSent:
		p.noteFailure(t, ended)
	}
}

// hasEnded allows for a read that notices ctx's deadline just before ctx does.
func hasEnded(ctx context.Context, now time.Time) bool {
	deadline, ok := ctx.Deadline()
	return ctx.Err() != nil || ok && !now.Before(deadline)
}
