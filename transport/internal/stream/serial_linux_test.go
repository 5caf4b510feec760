package stream

import (
	"syscall"
	"testing"

	"github.com/modbuskit/modbuskit/internal/pseudoterm"
	"github.com/modbuskit/modbuskit/modbus"
)

func TestCloseFreesAPortWhoseDescriptorWasCopied(t *testing.T) {
	term, err := pseudoterm.Open()
	if err != nil {
		t.Fatal(err)
	}
	defer term.Close()
	for range 2 {
		s, err := OpenSerial(term.Path, Settings{Line: modbus.Serial{Baud: 9600, DataBits: 8}})
		if err != nil {
			t.Fatal(err)
		}
		var copied int // as by a fork
		if failure := s.(*port).raw.Control(func(fd uintptr) { copied, err = syscall.Dup(int(fd)) }); failure != nil || err != nil {
			t.Fatal(failure, err)
		}
		t.Cleanup(func() { _ = syscall.Close(copied) })
		if err := s.Close(); err != nil {
			t.Fatal(err)
		}
	}
}
