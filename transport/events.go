package transport

import (
	"context"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

// readerPause keeps the idle reader from taking the line between requests that
// follow each other closely. Those read the events themselves.
const readerPause = 2 * time.Millisecond

// Notify implements [modbus.EventSource]. While it has subscribers the link keeps
// a goroutine that reads, and reconnects, whenever no call has the line.
func (l *Link) Notify(match modbus.Matcher, deliver func(frame []byte, err error)) (stop func(), err error) {
	if deliver == nil {
		return nil, errs.Invalidf("deliver is nil")
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.life.Err() != nil {
		return nil, context.Cause(l.life)
	}
	remove := l.subscribers.Add(match, deliver)
	l.outageTold.Store(false) // the newcomer has not heard
	if !l.hasReader {
		l.hasReader = true
		l.reader.Go(l.readWhileIdle)
	}
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		if remove(); l.subscribers.Len() == 0 && l.evict != nil {
			l.evict()
		}
	}, nil
}

func (l *Link) readWhileIdle() {
	for l.readerWanted() {
		select {
		case l.turn <- struct{}{}:
			l.readUntilEvicted()
			l.release()
			_ = l.sleep(l.life, readerPause) // readerWanted sees a closed link
		case <-l.life.Done():
		}
	}
}

func (l *Link) readerWanted() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hasReader = l.subscribers.Len() > 0 && l.life.Err() == nil
	return l.hasReader
}

// readUntilEvicted also returns on a failure, of which subscribers are told.
func (l *Link) readUntilEvicted() {
	ctx, evict := context.WithCancel(l.life)
	defer evict()
	l.mu.Lock()
	if l.evict = evict; l.queued > 0 || l.subscribers.Len() == 0 {
		evict()
	}
	l.mu.Unlock()

	err := ctx.Err()
	if err == nil && l.conn == nil {
		err = l.connect(ctx)
	}
	for now := time.Now(); err == nil; {
		now, err = l.receive(ctx, now, now.Add(maxWait))
	}
}
