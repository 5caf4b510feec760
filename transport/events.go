package transport

import (
	"context"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/hub"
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
	from := uint64(hub.Undecided) // then whoever has the line knows what is old
	if l.queue.TryTake() {
		defer l.queue.Release()
		from = l.catchUp()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.life.Err() != nil {
		return nil, context.Cause(l.life)
	}
	remove := l.subscribers.AddFrom(from, match, deliver)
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

// catchUp takes in what has come so far, also on a connection that is ready but
// not yet in use, and returns the position after it. It waits for nothing.
func (l *Link) catchUp() uint64 {
	ended, end := context.WithCancel(l.life)
	end()
	for range 2 {
		if l.life.Err() != nil || l.conn == nil && l.connect(ended, l.counts.connectFailures.Load()) != nil {
			break
		}
		if _, err := l.look(); err == nil {
			break
		}
	}
	return l.matcher.Position()
}

func (l *Link) readWhileIdle() {
	for l.readerWanted() {
		if l.queue.Take(l.life) == nil {
			l.readUntilEvicted()
			l.queue.Release()
			_ = l.sleep(l.life, readerPause) // readerWanted sees a closed link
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
	l.evict = evict
	l.mu.Unlock()
	if urgent, ordinary := l.queue.Waiting(); urgent+ordinary > 0 || l.subscribers.Len() == 0 {
		return
	}
	var err error
	if l.conn == nil {
		err = l.connect(ctx, l.counts.connectFailures.Load())
	}
	for err == nil {
		var now time.Time
		if now, err = l.look(); err == nil {
			until, owed := l.matcher.NextExpiry()
			if !owed {
				until = now.Add(maxWait)
			}
			_, err = l.receive(ctx, now, until)
		}
	}
}
