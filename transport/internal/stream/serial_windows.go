package stream

import (
	"errors"
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/windows"

	"github.com/modbuskit/modbuskit/modbus"
)

// OpenSerial opens a serial port for this stream alone. Closing it, or a failure,
// leaves the port as it was found.
func OpenSerial(path string, want Settings) (Stream, error) {
	name, err := windows.UTF16PtrFromString(WindowsPath(path))
	if err != nil {
		return nil, portError(path, portMissing, err)
	}
	handle, err := windows.CreateFile(name, windows.GENERIC_READ|windows.GENERIC_WRITE, 0, nil, windows.OPEN_EXISTING, windows.FILE_FLAG_OVERLAPPED, 0)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return nil, portError(path, portMissing, err)
	case errors.Is(err, windows.ERROR_ACCESS_DENIED), errors.Is(err, windows.ERROR_SHARING_VIOLATION):
		return nil, portError(path, portBusy, err)
	case err != nil:
		return nil, portError(path, "cannot be used", err)
	}
	c := &comPort{handle: handle, baud: want.Line.Baud, undo: func() {}, in: transfer{buf: make([]byte, chunkSize)}}
	openPorts.Store(c, nil)
	if err := c.setUp(want); err != nil {
		_ = c.Close()
		return nil, fmt.Errorf("port %s %w", path, err)
	}
	return c, nil
}

func (c *comPort) setUp(want Settings) (err error) {
	var timeouts windows.CommTimeouts
	found, err := commState(c.handle)
	if err == nil {
		err = windows.GetCommTimeouts(c.handle, &timeouts)
	}
	if err != nil {
		return fmt.Errorf("is not a serial port: %s", err.Error())
	}
	c.undo = func() { // the port may be gone
		_ = windows.SetCommState(c.handle, found)
		_ = windows.SetCommTimeouts(c.handle, &timeouts)
	}
	if err := windows.SetCommState(c.handle, controlBlock(want)); err != nil {
		if want.RS485 {
			return refusal{want.Line, fmt.Sprintf("%v (USB adapters need no rs485=on)", err)}
		}
		return refusal{want.Line, err.Error()}
	}
	got, err := commState(c.handle)
	if err == nil {
		err = windows.SetCommTimeouts(c.handle, new(windows.CommTimeouts)) // none
	}
	for _, t := range []*transfer{&c.in, &c.out} {
		if err == nil {
			t.HEvent, err = windows.CreateEvent(nil, 1, 0, nil)
		}
	}
	if err != nil {
		return fmt.Errorf("cannot be used: %w", err)
	}
	// A port without modem lines is a pseudo-terminal under Wine.
	pseudo := windows.GetCommModemStatus(c.handle, new(uint32)) != nil
	return checkTaken(want.Line, lineOf(got), pseudo)
}

func commState(handle windows.Handle) (*windows.DCB, error) {
	dcb := &windows.DCB{DCBlength: uint32(unsafe.Sizeof(windows.DCB{}))}
	return dcb, windows.GetCommState(handle, dcb)
}

func lineOf(dcb *windows.DCB) modbus.Serial {
	line := modbus.Serial{Baud: int(dcb.BaudRate), DataBits: int(dcb.ByteSize)}
	switch dcb.Parity {
	case windows.EVENPARITY:
		line.Parity = modbus.ParityEven
	case windows.ODDPARITY:
		line.Parity = modbus.ParityOdd
	}
	return line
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
