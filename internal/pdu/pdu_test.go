package pdu_test

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

func serve(t *testing.T, request string, handle pdu.Handler) string {
	b, err := hex.DecodeString(strings.ReplaceAll(request, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	resp := pdu.Serve(modbus.Function(b[0]), b[1:], handle)
	return fmt.Sprintf("%02X % X", uint8(resp.Function), resp.Data)
}

// The PDUs are the examples in the Modbus Application Protocol Specification.
func TestSpecificationExamples(t *testing.T) {
	for _, tt := range []struct {
		request, reply string
		addr           uint16
		values         []uint16
	}{
		{"01 0013 0013", "01 03 CD 6B 05", 19, []uint16{1, 0, 1, 1, 0, 0, 1, 1, 1, 1, 0, 1, 0, 1, 1, 0, 1, 0, 1}},
		{"03 006B 0003", "03 06 02 2B 00 00 00 64", 107, []uint16{555, 0, 100}},
		{"04 0008 0001", "04 02 00 0A", 8, []uint16{10}},
		{"05 00AC FF00", "05 00 AC FF 00", 172, []uint16{1}},
		{"06 0001 0003", "06 00 01 00 03", 1, []uint16{3}},
		{"0F 0013 000A 02 CD01", "0F 00 13 00 0A", 19, []uint16{1, 0, 1, 1, 0, 0, 1, 1, 1, 0}},
		{"10 0001 0002 04 000A 0102", "10 00 01 00 02", 1, []uint16{10, 258}},
	} {
		got := serve(t, tt.request, func(op pdu.Op) ([]uint16, modbus.Exception) {
			if op.Addr != tt.addr || int(op.Count) != len(tt.values) || !op.Function.IsRead() && !slices.Equal(op.Values, tt.values) {
				t.Errorf("%s: parsed as %+v", tt.request, op)
			}
			return tt.values, 0
		})
		if got != tt.reply {
			t.Errorf("%s: got %s, want %s", tt.request, got, tt.reply)
		}
	}
}

func TestRefusals(t *testing.T) {
	for request, want := range map[string]string{
		"41 0000 0001":            "C1 01",
		"03":                      "83 03",
		"03 0000 0000":            "83 03",
		"03 0000 007E":            "83 03",
		"02 0000 07D1":            "82 03",
		"03 0000 0001 00":         "83 03",
		"03 FFFF 0002":            "83 02",
		"05 0000 0001":            "85 03",
		"0F 0000 0009 01 FF":      "8F 03",
		"10 0000 0001":            "90 03",
		"10 0000 0001 04 0001":    "90 03",
		"10 0000 0001 02 0001 00": "90 03",
		"10 8000 8001 02 0001":    "90 03",
		"03 FFFF 0001":            "83 06", // sound, so the handler refuses
	} {
		if got := serve(t, request, func(pdu.Op) ([]uint16, modbus.Exception) { return nil, modbus.ExceptionBusy }); got != want {
			t.Errorf("%s: got %s, want %s", request, got, want)
		}
	}
}
