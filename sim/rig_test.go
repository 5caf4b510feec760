package sim

import (
	"slices"
	"testing"

	"github.com/modbuskit/modbuskit/modbus"
)

// A holdingRig writes and checks one device's holding registers.
type holdingRig struct {
	t      *testing.T
	client *modbus.Client
}

func (r holdingRig) set(addr uint16, values ...uint16) {
	r.t.Helper()
	if err := r.client.WriteRegisters(r.t.Context(), addr, values); err != nil {
		r.t.Fatal(err)
	}
}

func (r holdingRig) want(addr uint16, want ...uint16) {
	r.t.Helper()
	got, err := r.client.ReadHoldingRegisters(r.t.Context(), addr, uint16(len(want)))
	if err != nil || !slices.Equal(got, want) {
		r.t.Errorf("at 0x%04X: got %v, %v, want %v", addr, got, err, want)
	}
}
