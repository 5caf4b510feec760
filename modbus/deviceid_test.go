package modbus_test

import (
	"context"
	"errors"
	"testing"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
)

// identifying returns a client whose device answers with parts, in hex. Each
// request must ask for the object that the part before has named.
func identifying(t *testing.T, parts ...string) *modbus.Client {
	var exchanges []modbustest.Exchange
	from := byte(0)
	for _, part := range parts {
		data := unhex(part)
		exchanges = append(exchanges, modbustest.Exchange{
			Request:  modbus.Request{Unit: 1, Function: 0x2B, Data: []byte{0x0E, 1, from}},
			Response: modbus.Response{Function: 0x2B, Data: data},
		})
		if len(data) > 4 {
			from = data[4]
		}
	}
	return modbus.NewClient(modbustest.NewScript(t, exchanges...), 1)
}

func TestReadDeviceID(t *testing.T) {
	const vendor, product, revision = "00 04 41636D65", "01 02 5031", "02 05 56322E3131"
	for _, parts := range [][]string{
		{"0E 01 01 00 00 03" + vendor + product + revision},
		{"0E 02 82 00 00 04" + revision + "04 01 58" + vendor + product},
		{"0E 01 01 FF 01 01" + vendor, "0E 01 01 FF 02 01" + product, "0E 01 01 00 00 01" + revision},
		{"0E 01 01 FF 02 03" + vendor + product, "0E 01 01 00 00 03" + revision},               // counts all parts
		{"0E 01 01 FF 02 02" + vendor + product + "9C", "0E 01 01 00 00 01" + revision + "00"}, // a stray 00 after each RTU frame
	} {
		expect.Value(t, modbus.DeviceID{Vendor: "Acme", Product: "P1", Revision: "V2.11"})(identifying(t, parts...).ReadDeviceID(t.Context()))
	}
	expect.Value(t, modbus.DeviceID{Vendor: "Acme"})(identifying(t, "0E 01 01 00 00 01"+vendor).ReadDeviceID(t.Context()))

	for _, parts := range [][]string{
		{""},
		{"0E 01 01 00 00"},
		{"0D 01 01 00 00 01" + vendor},
		{"0E 04 01 00 00 01" + vendor},
		{"0E 01 01 00 00 00"},
		{"0E 01 01 00 00 03" + vendor},
		{"0E 01 01 00 00 01" + vendor + product},
		{"0E 01 01 00 00 01 00 05 41"},
		{"0E 01 01 00 00 02" + vendor + "01"},
		{"0E 01 01 00 00 01" + vendor + "01 02"},
		{"0E 01 01 FF 00 01" + vendor},
		{"0E 01 01 FF 02 01" + vendor, "0E 01 01 FF 01 01" + revision},
	} {
		if id, err := identifying(t, parts...).ReadDeviceID(t.Context()); !errors.Is(err, modbus.ErrBadReply) || id != (modbus.DeviceID{}) {
			t.Errorf("%q: got %+v, %v", parts, id, err)
		}
	}
}

func TestReadDeviceIDEndsWithAnEndlessDevice(t *testing.T) {
	parts := 0
	endless := modbus.TransportFunc(func(_ context.Context, req modbus.Request) (modbus.Response, error) {
		parts++
		return modbus.Response{Function: 0x2B, Data: []byte{0x0E, 1, 1, 0xFF, req.Data[2] + 1, 1, req.Data[2], 0}}, nil
	})
	if _, err := modbus.NewClient(endless, 1).ReadDeviceID(t.Context()); !errors.Is(err, modbus.ErrBadReply) || parts != 256 {
		t.Errorf("got %v after %d parts", err, parts)
	}
}

func TestReadDeviceIDFailsAsAReadAndCallAsAWrite(t *testing.T) {
	silent := modbustest.RTU("01 2B 0E 01 00 70 77", "")
	recorder := modbustest.NewRecorder(modbustest.NewMemory(2))
	for _, transport := range []modbus.Transport{&stub{err: modbus.ErrTimeout}, modbustest.NewScript(t, silent, silent), recorder} {
		c := modbus.NewClient(transport, 1)
		if _, err := c.ReadDeviceID(t.Context()); !errors.Is(err, modbus.ErrTimeout) || errors.Is(err, modbus.ErrOutcomeUnknown) {
			t.Errorf("%T: got %v, want a plain timeout", transport, err)
		}
		expect.Error(t, second(c.Call(t.Context(), 0x2B, unhex("0E 01 00"))), modbus.ErrOutcomeUnknown, "no reply")
	}
	if writes := recorder.Writes(); len(writes) != 1 {
		t.Errorf("the writes are %v, want only the call", writes)
	}
}
