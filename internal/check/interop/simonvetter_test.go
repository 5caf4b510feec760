package interop

import (
	"io"
	"log"
	"net"
	"slices"
	"testing"

	peer "github.com/simonvetter/modbus"
)

func TestClientAgainstSimonvetter(t *testing.T) {
	// The server cannot say which port it took, so find a free one for it.
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	url := "tcp://" + free.Addr().String()
	server, err := peer.NewServer(&peer.ServerConfiguration{URL: url, Logger: log.New(io.Discard, "", 0)}, new(device))
	if _ = free.Close(); err == nil {
		err = server.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Stop() })
	exercise(t, url)
}

type device struct {
	coils   [serverSize]bool
	holding [serverSize]uint16
}

func (d *device) HandleCoils(r *peer.CoilsRequest) ([]bool, error) {
	return access(d.coils[:], r.UnitId, r.Addr, r.Quantity, r.Args)
}

func (d *device) HandleDiscreteInputs(r *peer.DiscreteInputsRequest) ([]bool, error) {
	return access(sequence(serverSize, func(i int) bool { return i%3 == 0 }), r.UnitId, r.Addr, r.Quantity, nil)
}

func (d *device) HandleHoldingRegisters(r *peer.HoldingRegistersRequest) ([]uint16, error) {
	return access(d.holding[:], r.UnitId, r.Addr, r.Quantity, r.Args)
}

func (d *device) HandleInputRegisters(r *peer.InputRegistersRequest) ([]uint16, error) {
	inputs := sequence(serverSize, func(i int) uint16 { return uint16(i) })
	inputs[0], inputs[1] = 0x4049, 0x0FDB
	return access(inputs, r.UnitId, r.Addr, r.Quantity, nil)
}

func access[T bool | uint16](table []T, unit uint8, addr, n uint16, write []T) ([]T, error) {
	switch {
	case unit != serverUnit:
		return nil, peer.ErrGWTargetFailedToRespond
	case int(addr)+int(n) > len(table):
		return nil, peer.ErrIllegalDataAddress
	}
	copy(table[addr:], write)
	return slices.Clone(table[addr : addr+n]), nil
}
