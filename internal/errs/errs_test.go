package errs_test

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"testing"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

func TestEachErrorIsItsOwnKindAndKeepsItsCause(t *testing.T) {
	op := &modbus.OpError{Device: "psu", Unit: 1, Op: "read", Err: io.EOF}
	for _, tt := range []struct {
		err, kind error
		text      string
	}{
		{errs.Invalidf("port: %w", io.EOF), modbus.ErrInvalid, "port: EOF"},
		{errs.BadReplyf("got %w", io.EOF), modbus.ErrBadReply, "bad reply: got EOF"},
		{errs.NotSent(io.EOF), modbus.ErrNotSent, "not sent: EOF"},
		{errs.AfterSending(0x41, io.EOF), modbus.ErrOutcomeUnknown, "EOF: the write may or may not have been applied"},
		{errs.AfterSending(modbus.FuncReadCoils, io.EOF), nil, "EOF"},
		{errs.Cause(op), nil, "EOF"},
		{errs.Cause(fmt.Errorf("path: %w", op)), nil, "path: psu unit 1: read: EOF"},
	} {
		wrongKind := slices.ContainsFunc([]error{modbus.ErrInvalid, modbus.ErrBadReply, modbus.ErrNotSent, modbus.ErrOutcomeUnknown},
			func(kind error) bool { return errors.Is(tt.err, kind) != errors.Is(tt.kind, kind) })
		if wrongKind || !errors.Is(tt.err, io.EOF) || tt.err.Error() != tt.text {
			t.Errorf("got %q, want %q of the kind %v only", tt.err, tt.text, tt.kind)
		}
	}
}
