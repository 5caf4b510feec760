package e90dtu_test

import (
	"testing"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
)

func TestWholeReadIsNeverSplit(t *testing.T) {
	meter := modbustest.NewMemory(9)
	meter.SetInputRegisters(0, make([]uint16, 14)...)
	air := modbustest.NewRecorder(meter)
	path, err := e90dtu.NewPath(air, e90dtu.PathSettings{HostUnit: 1, RemoteUnit: 2, PacketLength: 32})
	expect.OK(t, err)
	client := modbus.NewClient(path, 9, modbus.WithWholeReads())

	_, err = client.ReadInputRegisters(t.Context(), 0, 14)
	expect.Error(t, err, modbus.ErrInvalid, "packet of 32 bytes, which holds 1 to 13")
	_, err = client.ReadInputRegisters(t.Context(), 0, 13)
	expect.OK(t, err)
	if sent := air.Exchanges(); len(sent) != 1 {
		t.Errorf("sent %v, want only the read that fits", sent)
	}
}
