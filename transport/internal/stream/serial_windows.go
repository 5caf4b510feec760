package stream

import (
	"errors"
	"math"
	"os"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"

	"github.com/modbuskit/modbuskit/modbus"
)

// A blocked read of a COM port cannot be interrupted, so Read waits in slices.
var (
	readSlice = windows.CommTimeouts{
		ReadIntervalTimeout: math.MaxUint32, ReadTotalTimeoutMultiplier: math.MaxUint32, ReadTotalTimeoutConstant: 5,
		WriteTotalTimeoutMultiplier: writeMillisPerByte, WriteTotalTimeoutConstant: writeMillis,
	}
	readNow = windows.CommTimeouts{
		ReadIntervalTimeout:         math.MaxUint32,
		WriteTotalTimeoutMultiplier: writeMillisPerByte, WriteTotalTimeoutConstant: writeMillis,
	}
)

// A write has time enough at 300 baud.
const writeMillisPerByte, writeMillis = 40, 1000

type comPort struct {
	deadline atomic.Pointer[time.Time]
	closed   atomic.Bool

	mu       sync.Mutex // keeps the handle open during a call
	handle   windows.Handle
	timeouts *windows.CommTimeouts // those in force
}

// OpenSerial opens a serial port for this stream alone.
func OpenSerial(path string, want Settings) (Stream, error) {
	name, err := windows.UTF16PtrFromString(WindowsPath(path))
	if err != nil {
		return nil, portError(path, portMissing, err)
	}
	handle, err := windows.CreateFile(name, windows.GENERIC_READ|windows.GENERIC_WRITE, 0, nil, windows.OPEN_EXISTING, 0, 0)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return nil, portError(path, portMissing, err)
	case errors.Is(err, windows.ERROR_ACCESS_DENIED), errors.Is(err, windows.ERROR_SHARING_VIOLATION):
		return nil, portError(path, portBusy, err)
	case err != nil:
		return nil, portError(path, "cannot be used", err)
	}
	if err = windows.SetCommState(handle, controlBlock(want)); err == nil {
		err = windows.SetCommTimeouts(handle, &readNow)
	}
	if err != nil {
		_ = windows.CloseHandle(handle)
		if want.RS485 {
			return nil, portError(path, "refuses these settings (USB adapters need no rs485=on)", err)
		}
		return nil, portError(path, "refuses "+want.Line.String(), err)
	}
	return &comPort{handle: handle, timeouts: &readNow}, nil
}

func controlBlock(want Settings) *windows.DCB {
	const binaryMode, checkParity = 1 << 0, 1 << 1
	dcb := &windows.DCB{
		DCBlength: uint32(unsafe.Sizeof(windows.DCB{})),
		BaudRate:  uint32(want.Line.Baud), ByteSize: uint8(want.Line.DataBits),
		Flags:   binaryMode | windows.DTR_CONTROL_ENABLE | windows.RTS_CONTROL_ENABLE,
		XonChar: 0x11, XoffChar: 0x13, // unused, but drivers refuse two that are equal
	}
	if want.DTR != nil && !*want.DTR {
		dcb.Flags &^= windows.DTR_CONTROL_ENABLE
	}
	if want.RTS != nil && !*want.RTS {
		dcb.Flags &^= windows.RTS_CONTROL_ENABLE
	}
	if want.RS485 {
		dcb.Flags |= windows.RTS_CONTROL_TOGGLE
	}
	if want.Line.StopBits == 2 {
		dcb.StopBits = windows.TWOSTOPBITS
	}
	switch want.Line.Parity {
	case modbus.ParityEven:
		dcb.Parity, dcb.Flags = windows.EVENPARITY, dcb.Flags|checkParity
	case modbus.ParityOdd:
		dcb.Parity, dcb.Flags = windows.ODDPARITY, dcb.Flags|checkParity
	}
	return dcb
}

func (c *comPort) Read(p []byte) (int, error) {
	for {
		if d := c.deadline.Load(); d != nil && !d.IsZero() && !time.Now().Before(*d) {
			return 0, os.ErrDeadlineExceeded
		}
		if n, err := c.transfer(windows.ReadFile, p, &readSlice); n > 0 || err != nil {
			return n, err
		}
	}
}

func (c *comPort) Poll(p []byte) (int, error) { return c.transfer(windows.ReadFile, p, &readNow) }

func (c *comPort) Write(p []byte) (int, error) {
	n, err := c.transfer(windows.WriteFile, p, &readSlice)
	if err == nil && n < len(p) {
		err = os.ErrDeadlineExceeded
	}
	return n, err
}

func (*comPort) Flush() error { return nil }

func (c *comPort) transfer(op func(windows.Handle, []byte, *uint32, *windows.Overlapped) error, p []byte, timeouts *windows.CommTimeouts) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed.Load() {
		return 0, os.ErrClosed
	}
	if c.timeouts != timeouts {
		if err := windows.SetCommTimeouts(c.handle, timeouts); err != nil {
			return 0, err
		}
		c.timeouts = timeouts
	}
	var n uint32
	err := op(c.handle, p, &n, nil)
	return int(n), err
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
	return windows.CloseHandle(c.handle)
}
