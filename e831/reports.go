package e831

import (
	"context"

	"github.com/modbuskit/modbuskit/internal/driver/enum"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
)

// Reports is the port on which the module announces that an input has changed.
type Reports int32

// Where reports go.
const (
	ReportsOff Reports = iota // the factory setting
	ReportsRS485
	ReportsNetwork
)

var reportTargets = enum.Table[Reports]{
	{Value: ReportsOff, Text: "off", Code: 0},
	{Value: ReportsRS485, Text: "rs485", Code: 1},
	{Value: ReportsNetwork, Text: "network", Code: 2},
}

// String returns "off", "rs485" or "network".
func (r Reports) String() string { return reportTargets.String(r) }

// MarshalText returns the text of String.
func (r Reports) MarshalText() ([]byte, error) { return reportTargets.Marshal(r) }

// UnmarshalText accepts the text of String, in any case.
func (r *Reports) UnmarshalText(text []byte) error { return reportTargets.Unmarshal(r, text) }

// ReadInputReports returns where the module reports changes of its inputs.
func (d *Device) ReadInputReports(ctx context.Context) (Reports, error) {
	return read(ctx, d, "read input reports", regReports)
}

// SetInputReports chooses where the module reports changes of its inputs. For
// [Device.WatchInputs], choose the port that d's link leads to. A report does
// not name its sender, so let only one module on a link report.
func (d *Device) SetInputReports(ctx context.Context, to Reports) error {
	return set(ctx, d, "set input reports", regReports, to)
}

// A report is a header, a byte for each input, and a CRC.
const (
	reportHeader = "\xAA\xBB"
	reportLen    = len(reportHeader) + NumChannels + 2

	reportOpen      = 0x00
	reportClosed    = 0x01
	reportUnchanged = 0xFF
)

// matchReport is a [modbus.Matcher].
func matchReport(b []byte) int {
	for i, c := range b[:min(len(b), reportLen-2)] {
		if i < len(reportHeader) {
			if c != reportHeader[i] {
				return 0
			}
		} else if c != reportOpen && c != reportClosed && c != reportUnchanged {
			return 0
		}
	}
	switch {
	case len(b) < reportLen:
		return modbus.NeedMore
	case frame.CRC(b[:reportLen]) != 0:
		return 0
	}
	return reportLen
}

// decodeReport returns the changes in a frame that matchReport accepted.
func decodeReport(report []byte) []InputChange {
	var changes []InputChange
	for i, c := range report[len(reportHeader):][:NumChannels] {
		if c != reportUnchanged {
			changes = append(changes, InputChange{Channel: i + 1, Closed: c == reportClosed})
		}
	}
	return changes
}
