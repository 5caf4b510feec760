package stream

import (
	"cmp"
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/windows"

	"github.com/modbuskit/modbuskit/internal/frame"
)

// sliceMillis is how long a call waits before it looks at its deadline again.
const sliceMillis = 5

// openPorts keeps the garbage collector from memory that the system may write to.
var openPorts sync.Map

// A comPort has one read and one write under way in the background. A deadline
// ends only the wait for them, so it never loses a byte or cuts a frame short.
type comPort struct {
	deadline atomic.Pointer[time.Time]
	closed   atomic.Bool
	baud     int
	undo     func()

	mu      sync.Mutex // keeps the handle open during a call
	handle  windows.Handle
	in, out transfer
	unread  []byte    // the rest of what the last read brought
	leftBy  time.Time // when the last write will have left the adapter
}

// A transfer is one direction's overlapped operation.
type transfer struct {
	windows.Overlapped
	buf      []byte
	done     uint32
	underWay bool
}

func (t *transfer) begin(port windows.Handle, op func(windows.Handle, []byte, *uint32, *windows.Overlapped) error) error {
	if err := op(port, t.buf, &t.done, &t.Overlapped); err != nil && !errors.Is(err, windows.ERROR_IO_PENDING) {
		return err
	}
	t.underWay = true
	return nil
}

// await leaves t under way if it does not end within millis.
func (t *transfer) await(port windows.Handle, millis uint32) error {
	if event, err := windows.WaitForSingleObject(t.HEvent, millis); err != nil || event == uint32(windows.WAIT_TIMEOUT) {
		return err
	}
	t.underWay = false
	return windows.GetOverlappedResult(port, &t.Overlapped, &t.done, false)
}

func (t *transfer) close(port windows.Handle) {
	if t.underWay {
		_ = windows.CancelIoEx(port, &t.Overlapped) // it may have ended
		_ = t.await(port, windows.INFINITE)
	}
	_ = windows.CloseHandle(t.HEvent)
}

func (c *comPort) Read(p []byte) (int, error) {
	for {
		if err := c.interruption(); err != nil {
			return 0, err
		}
		if n, err := c.read(p, sliceMillis); n > 0 || err != nil {
			return n, err
		}
	}
}

func (c *comPort) Poll(p []byte) (int, error) { return c.read(p, 0) }

func (c *comPort) read(p []byte, millis uint32) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed.Load() {
		return 0, os.ErrClosed
	}
	for retried := false; len(c.unread) == 0; {
		if !c.in.underWay {
			waiting, err := c.beginRead()
			if err != nil {
				return 0, err
			}
			if waiting {
				millis = sliceMillis
			}
		}
		err := c.in.await(c.handle, millis)
		if errors.Is(err, windows.ERROR_OPERATION_ABORTED) && !retried { // as when the thread that began it ends
			retried = true
		} else if err != nil || c.in.underWay || c.in.done == 0 {
			return 0, err
		}
		c.unread = c.in.buf[:c.in.done]
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

// beginRead asks for the bytes that are waiting, or else for one. A read ends only
// when it is full.
func (c *comPort) beginRead() (waiting bool, err error) {
	var status windows.ComStat
	if err := windows.ClearCommError(c.handle, new(uint32), &status); err != nil {
		return false, err
	}
	c.in.buf = c.in.buf[:min(max(status.CBInQue, 1), chunkSize)]
	return status.CBInQue > 0, c.in.begin(c.handle, windows.ReadFile)
}

func (c *comPort) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := cmp.Or(c.interruption(), c.flush()); err != nil {
		return 0, err
	}
	c.out.buf = append(c.out.buf[:0], p...)
	if err := c.out.begin(c.handle, windows.WriteFile); err != nil {
		return 0, err
	}
	const bitsPerByte = 11
	c.leftBy = time.Now().Add(time.Duration(min(len(p), frame.MaxASCII)) * bitsPerByte * time.Second / time.Duration(c.baud))
	return len(p), nil
}

func (c *comPort) Flush() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.flush()
}

func (c *comPort) flush() (err error) {
	for c.out.underWay && err == nil {
		switch err = c.out.await(c.handle, sliceMillis); {
		case err != nil:
		case c.out.underWay:
			err = c.interruption()
		case int(c.out.done) < len(c.out.buf):
			err = io.ErrShortWrite
		}
	}
	return err
}

func (c *comPort) interruption() error {
	if c.closed.Load() {
		return os.ErrClosed
	}
	if d := c.deadline.Load(); d != nil && !d.IsZero() && !time.Now().Before(*d) {
		return os.ErrDeadlineExceeded
	}
	return nil
}

func (c *comPort) SetDeadline(t time.Time) error {
	c.deadline.Store(&t)
	return nil
}

func (c *comPort) Close() error {
	if c.closed.Swap(true) {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	defer openPorts.Delete(c)
	time.Sleep(time.Until(c.leftBy)) // the last frame must leave at our rate
	c.in.close(c.handle)
	c.out.close(c.handle)
	c.undo()
	return windows.CloseHandle(c.handle)
}
