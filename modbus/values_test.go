package modbus_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"testing"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
)

func TestWordOrders(t *testing.T) {
	const integer, float = 0x47F12065, 123456.789 // the same bits, in IEEE 754
	ctx := t.Context()
	for order, wire := range map[modbus.WordOrder]string{
		modbus.ABCD: "47 F1 20 65", modbus.CDAB: "20 65 47 F1", modbus.BADC: "F1 47 65 20", modbus.DCBA: "65 20 F1 47",
	} {
		t.Run(order.String(), func(t *testing.T) {
			holding, input := answering("03 04"+wire).client(), answering("04 04"+wire).client()
			i3, err1 := holding.ReadHoldingUint32(ctx, 8, order)
			i4, err2 := input.ReadInputUint32(ctx, 8, order)
			f3, err3 := holding.ReadHoldingFloat32(ctx, 8, order)
			f4, err4 := input.ReadInputFloat32(ctx, 8, order)
			if i3 != integer || i4 != integer || f3 != float || f4 != float {
				t.Errorf("read %#X, %#X, %v and %v", i3, i4, f3, f4)
			}
			a, b := answering("10 0008 0002"), answering("10 0008 0002")
			if err := errors.Join(err1, err2, err3, err4, a.client().WriteUint32(ctx, 8, integer, order), b.client().WriteFloat32(ctx, 8, float, order)); err != nil {
				t.Error(err)
			}
			a.wantSent(t, "10 0008 0002 04"+wire)
			b.wantSent(t, "10 0008 0002 04"+wire)
		})
	}
}

func TestReadString(t *testing.T) {
	for wire, want := range map[string]string{
		"70 75 6D 70": "pump", "70 48 00 00": "pH", "70 00 58 58": "p", "20 70 20 20": " p", "00 70 75 6D": "", "C2 B5 53 20": "µS",
	} {
		holding, err1 := answering("03 04"+wire).client().ReadHoldingString(t.Context(), 0, 2)
		input, err2 := answering("04 04"+wire).client().ReadInputString(t.Context(), 0, 2)
		if err := errors.Join(err1, err2); err != nil || holding != want || input != want {
			t.Errorf("%s: got %q, %q, %v; want %q", wire, holding, input, err, want)
		}
	}
}

func TestWriteString(t *testing.T) {
	for text, wire := range map[string]string{"pump": "70 75 6D 70", "µS": "C2 B5 53 00", "": "00 00 00 00"} {
		device := answering("10 0000 0002")
		if err := device.client().WriteString(t.Context(), 0, 2, text); err != nil {
			t.Error(err)
		}
		device.wantSent(t, "10 0000 0002 04"+wire)
	}
}

func TestText(t *testing.T) {
	for want, value := range map[string]any{
		"9600 8N1":                            modbus.Serial{Baud: 9600, DataBits: 8, StopBits: 1},
		"1200 7O2":                            modbus.Serial{Baud: 1200, DataBits: 7, Parity: modbus.ParityOdd, StopBits: 2},
		"0 0?0":                               modbus.Serial{Parity: 3},
		"invalid(3)":                          modbus.Parity(3),
		"invalid(4)":                          modbus.WordOrder(4),
		"function 0x2B":                       modbus.Function(0x2B),
		"exception to write coils":            modbus.Function(0x8F),
		"exception 99":                        modbus.Exception(99),
		"exception 6 (device busy)":           modbus.ExceptionBusy,
		"c: no reply (already applied: a, b)": &modbus.PartialError{Applied: []string{"a", "b"}, Failed: "c", Err: modbus.ErrTimeout},
	} {
		if got := fmt.Sprint(value); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestJSON(t *testing.T) {
	var v struct {
		Serial modbus.Serial
		Order  modbus.WordOrder
	}
	if err := json.Unmarshal([]byte(`{"serial": {"baud": 19200, "parity": " E "}, "order": "cdab"}`), &v); err != nil {
		t.Fatal(err)
	}
	const want = `{"Serial":{"baud":19200,"data_bits":0,"parity":"even","stop_bits":0},"Order":"CDAB"}`
	if got, err := json.Marshal(v); err != nil || string(got) != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
	expect.Error(t, json.Unmarshal([]byte(`{"serial": {"parity": "mark"}}`), &v), modbus.ErrInvalid, `"mark" is not none, even or odd`)
	expect.Error(t, json.Unmarshal([]byte(`{"order": "ACBD"}`), &v), modbus.ErrInvalid, `"ACBD" is not ABCD`)
	expect.Error(t, second(json.Marshal(modbus.Parity(3))), modbus.ErrInvalid, "parity 3")
	expect.Error(t, second(json.Marshal(modbus.WordOrder(4))), modbus.ErrInvalid, "word order 4")
}
