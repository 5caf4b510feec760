package adapter

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"reflect"
	"slices"
	"strings"
	"syscall"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
)

// A failure is a client's error, and what it means.
type failure struct {
	kind  kind
	cause error
}

type kind uint8

const (
	notSent kind = iota
	timedOut
	badReply
	broken // the port or socket failed
)

// errorFor returns f as the error of a request with function fn.
func (f *failure) errorFor(fn modbus.Function) error {
	switch f.kind {
	case notSent:
		return errs.NotSent(f.cause)
	case timedOut:
		cause := f.cause
		if errors.Is(cause, context.DeadlineExceeded) { // grid-x's own would pass for the caller's
			cause = errors.New(cause.Error())
		}
		return errs.AfterSending(fn, fmt.Errorf("%w: %w", modbus.ErrTimeout, cause))
	case badReply:
		return errs.AfterSending(fn, errs.BadReplyf("%w", f.cause))
	}
	return errs.AfterSending(fn, f.cause)
}

// kindOf goes by text where it must: most of these errors have no type, and each
// library has a serial package, with a timeout error, of its own.
func kindOf(err error) kind {
	var netErr net.Error
	var errno syscall.Errno
	_, _, otherFunction := exceptionIn(err)
	switch text := err.Error(); {
	case failedToOpen(err):
		return notSent
	case strings.HasSuffix(text, "serial: timeout"), errors.As(err, &netErr) && netErr.Timeout():
		return timedOut
	case onSocket(err), errors.As(err, &errno):
		return broken
	case otherFunction, hasPrefix(text, "modbus: ", "encoding/hex: ", "invalid length"):
		return badReply
	}
	return broken
}

// openErrors come from opening a port, and never from reading or writing it.
var openErrors = []error{
	fs.ErrNotExist, syscall.EACCES, syscall.EBUSY, syscall.EISDIR, syscall.ENOTDIR, syscall.ELOOP, syscall.EMFILE,
}

func failedToOpen(err error) bool {
	var op *net.OpError
	if errors.As(err, &op) {
		return op.Op == "dial"
	}
	return slices.ContainsFunc(openErrors, func(e error) bool { return errors.Is(err, e) }) ||
		hasPrefix(err.Error(), "serial: unsupported ", "serial: could not set ", "SYS_IOCTL", "could not open ", "modbus: connect: ")
}

func onSocket(err error) bool {
	var op *net.OpError
	return errors.As(err, &op) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}

func hasPrefix(text string, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(p string) bool { return strings.HasPrefix(text, p) })
}

// exceptionIn reads goburrow's *ModbusError or grid-x's *Error, which have no
// accessors. A reply with any other function than the request's becomes one.
func exceptionIn(err error) (modbus.Function, modbus.Exception, bool) {
	for ; err != nil; err = errors.Unwrap(err) {
		v := reflect.Indirect(reflect.ValueOf(err))
		if v.Kind() != reflect.Struct {
			continue
		}
		fn, code := v.FieldByName("FunctionCode"), v.FieldByName("ExceptionCode")
		if fn.Kind() == reflect.Uint8 && code.Kind() == reflect.Uint8 {
			return modbus.Function(fn.Uint()), modbus.Exception(code.Uint()), true
		}
	}
	return 0, 0, false
}

// cutException recognises an RTU exception to req of which the client took only
// four bytes. It then holds the code and half the CRC to be the checksum of the
// first two, and its error has both numbers. For one code of each unit and
// function they are that checksum, and the client reports exception 0.
func cutException(req modbus.Request, resp modbus.Response, failed *failure) (modbus.Exception, bool) {
	head := []byte{req.Unit, byte(req.Function | modbus.ExceptionBit)}
	if failed == nil {
		code := modbus.Exception(frame.CRC(head))
		return code, resp.Function.IsException() && resp.Data[0] == 0 && code <= lastException
	}
	var got, computed uint16
	if _, err := fmt.Sscanf(failed.cause.Error(), "modbus: response crc '%d' does not match expected '%d'", &got, &computed); err != nil {
		return 0, false
	}
	return modbus.Exception(got), computed == frame.CRC(head) && byte(got>>8) == byte(frame.CRC(append(head, byte(got))))
}

const lastException modbus.Exception = 11 // of the specification's
