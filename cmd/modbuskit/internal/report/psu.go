package report

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
)

var (
	supplyStatus = holding(0x00, 20)
	supplyCode   = holding(0x16, 1)
	supplyRecall = holding(0x1D, 1)
)

// The places in supplyStatus.
const (
	voltageSet, currentSet           = 0x00, 0x01
	voltageOut, currentOut, powerOut = 0x02, 0x03, 0x04
	chargeLow, energyLow             = 0x06, 0x08
	insideHeat, probeHeat            = 0x0D, 0x0E
	tripCode, regulation, outputOn   = 0x10, 0x11, 0x12
	heatUnit                         = 0x13
)

// The places in a group, after its set points.
const overVoltage, overCurrent, overPower, overHeat, onAtPowerUp = 3, 4, 5, 12, 13

func supplyGroup(n uint16) span { return holding(0x50+0x10*n, 14) }

// A Supply is what the owner knows of one.
type Supply struct {
	Model psu.Model // the zero value if it has not been named
	Baud  int       // of the link, if that is the supply's own serial line
}

// PSU checks a power supply. It reads nothing from 0x24 to 0x2F, and from 0x1F to 0x23
// only if the supply's own code says that it has those registers.
func PSU(s Supply) Device {
	group := func(n int) call {
		return method(fmt.Sprintf("ReadGroup(%d)", n), psu.New, func(d *psu.Device, ctx context.Context) (psu.Group, error) { return d.ReadGroup(ctx, n) })
	}
	return Device{
		name: "psu", gap: 50 * time.Millisecond,
		calls: []call{
			method("ReadInfo", psu.New, (*psu.Device).ReadInfo),
			method("ReadStatus", psu.New, (*psu.Device).ReadStatus),
			method("ReadLimits", psu.New, (*psu.Device).ReadLimits),
			method("ReadConfig", psu.New, (*psu.Device).ReadConfig),
			group(0), group(9),
			method("ReadWiFi", psu.New, (*psu.Device).ReadWiFi),
			method("ReadUnit", psu.New, (*psu.Device).ReadUnit),
			method("ReadSerial", psu.New, (*psu.Device).ReadSerial),
			method("ReadRawDeviceStatus", psu.New, (*psu.Device).ReadRawDeviceStatus),
		},
		spans:   []span{supplyStatus, supplyRecall, supplyGroup(0)},
		further: otherGroups,
		private: []private{ipAddress(0x33, 2)},
		assumptions: []assumption{
			{"The model code names the product", s.code},
			{"The highest limits are those of the model", s.inForce(highestLimits)},
			{"Current counts 1 mA on the SK models, and 10 mA on the others", s.inForce(currentStep)},
			{"The over-power limit counts 0.1 W on the SK models, and 1 W on the others", s.inForce(overPowerStep)},
			{"Measured power counts 0.01 W where current counts 1 mA, and 0.1 W where it counts 10 mA", live(powerStep)},
			{"Constant power counts 0.1 W", s.constantPowerStep},
			{"Temperature limits are whole degrees", s.inForce(heatLimitStep)},
			{"The live set points are those of the group last recalled on the SK models, and of M0 on the others", s.groupInForce},
			{"The groups are 0x10 apart, up to M9", lastGroup},
			{"An output of 1 is on", live(outputSwitch)},
			{"A regulation of 1 is constant current", live(regulationCode)},
			{"Charge and energy have the low word first", live(counterOrder)},
			{"A probe temperature of 8888 means that there is no probe", live(noProbe)},
			{"The baud code names the rate that the supply answers at", s.baudCode},
			{"The trip is a code from 0 to 11, not bits", codes(tripCode, 11)},
			{"The temperature unit is 0 for °C and 1 for °F", codes(heatUnit, 1)},
			{"The buzzer is 0 for off and 1 for on, and 0xFFFF if none is fitted", codes(0x1C, 1)},
			{"The screen sleeps after 1 to 9 minutes, or at 0 never", codes(0x15, 9)},
			{"Only the limits of the group with the live set points protect the output", takes("a trip")},
			{"The charge and energy limits count 1 mAh and 10 mWh", takes("a trip")},
			{"The time, charge and energy counters may restart when the output comes on, or add up", takesWrite},
			{"A clock that restarts shows it at once, or within 2 s if it stood past the limit", takesWrite},
			{"Constant power may raise the voltage above its set point", takesWrite},
			{"Constant power lets the voltage set point be lowered, and leaving the mode does not raise it", takesWrite},
			{"The models other than SK have no MPPT, battery cut-off, constant power or probe limit", takes("registers that are left alone")},
			{"Set points of zero give no voltage", takesWrite},
			{"A supply may or may not convert its temperature limits and offsets when its unit changes", takesWrite},
			{"Clearing a low-input or temperature trip stops it from switching back on, and switching off does not", takesWrite},
			{"The time limit ends at 99 h 59 min, temperature limits at 150 °C, and a low-input limit of 0 is off", takesWrite},
			{"Requests that are 50 ms apart are not dropped", takes("a long run")},
		},
	}
}

// otherGroups are read only on a known supply, since another kind of device may
// have its addresses there.
func otherGroups(r readings) []span {
	if _, known := reported(r); !known {
		return nil
	}
	if n := r.get(supplyRecall); n != nil && n[0] <= 9 {
		return []span{supplyGroup(n[0]), supplyGroup(9)}
	}
	return []span{supplyGroup(9)}
}

// reported returns the model that the driver takes the supply for.
func reported(r readings) (m psu.Model, known bool) {
	code := r.get(supplyCode)
	if code == nil {
		return psu.Model{}, false
	}
	supply := modbustest.NewMemory(1)
	supply.SetHoldingRegisters(supplyCode.addr, code[0], 0)
	m, err := psu.New(supply, 1).ReadModel(context.Background())
	return m, err == nil
}

// withModel judges by the model that the owner has named, or else by the code.
func (s Supply) withModel(r readings, judge func(psu.Model) result) result {
	if s.Model.Name != "" {
		return judge(s.Model)
	}
	if m, known := reported(r); known {
		return judge(m)
	}
	return open("The model is not known: give --model")
}

func (s Supply) code(r readings) result {
	return r.given(supplyCode, func(v []uint16) result {
		m, known := reported(r)
		seen := fmt.Sprintf("Code 0x%04X is taken for an %v", v[0], m)
		switch {
		case isBlank(v):
			return open("The code is zero or erased")
		case !known:
			return contradicted(fmt.Sprintf("Code 0x%04X is not known", v[0]))
		case s.Model.Name == "":
			return open(seen + ". Give --model as on the label to test it")
		case s.Model.Name != m.Name:
			return contradicted(fmt.Sprintf("%s, and --model says %v", seen, s.Model))
		}
		return confirmed(seen + ", as --model says")
	})
}

// inForce judges the group that the driver takes to be in force.
func (s Supply) inForce(judge func(r readings, m psu.Model, group []uint16) result) check {
	return func(r readings) result {
		return s.withModel(r, func(m psu.Model) result {
			n := []uint16{0}
			if !m.RecallCopies {
				if n = r.get(supplyRecall); n == nil || n[0] > 9 {
					return open("The group in force is not known")
				}
			}
			return r.given(supplyGroup(n[0]), func(group []uint16) result { return judge(r, m, group) })
		})
	}
}

func (s Supply) groupInForce(r readings) result {
	return s.withModel(r, func(m psu.Model) result {
		n, status, first := r.get(supplyRecall), r.get(supplyStatus), r.get(supplyGroup(0))
		if n == nil || n[0] == 0 || n[0] > 9 || status == nil || first == nil {
			return open("It takes a recall of another group than M0")
		}
		return r.given(supplyGroup(n[0]), func(recalled []uint16) result {
			inFirst, inRecalled := slices.Equal(status[:2], first[:2]), slices.Equal(status[:2], recalled[:2])
			seen := fmt.Sprintf("M%d was last recalled, and the live set points are ", n[0])
			switch {
			case inFirst == inRecalled:
				return open(seen + "those of both it and M0, or of neither")
			case inFirst:
				seen += "M0's and not its own"
			default:
				seen += "its own and not M0's"
			}
			if inFirst != m.RecallCopies {
				return contradicted(seen)
			}
			return confirmed(seen)
		})
	})
}

func lastGroup(r readings) result {
	if r.get(supplyGroup(0)) == nil {
		return open("It takes a reading of M0")
	}
	return r.located(supplyGroup(9), func(g []uint16) result {
		seen := fmt.Sprintf("M9 holds %d and %d under limits of %d and %d", g[voltageSet], g[currentSet], g[overVoltage], g[overCurrent])
		if min(g[voltageSet], g[currentSet]) == 0 || g[voltageSet] >= g[overVoltage] || g[currentSet] >= g[overCurrent] || g[onAtPowerUp] > 1 {
			return open(seen + ", which need not be a group")
		}
		return confirmed(seen)
	})
}

func (s Supply) baudCode(r readings) result {
	rates := []int{9600, 14400, 19200, 38400, 56000, 57600, 115200, 2400, 4800}
	return r.given(holding(0x19, 1), func(v []uint16) result {
		if int(v[0]) >= len(rates) {
			return codes(0x19, uint16(len(rates)-1))(r)
		}
		seen := fmt.Sprintf("Code %d is taken for %d baud", v[0], rates[v[0]])
		switch {
		case s.Baud == 0:
			return open(seen + ". It takes a serial port straight to the supply")
		case s.Baud == rates[v[0]] && v[0] == 0:
			return open(seen + ", the link's rate, but an unused address may read 0 too")
		case s.Baud == rates[v[0]]:
			return confirmed(seen + ", the link's rate")
		}
		return contradicted(fmt.Sprintf("%s and the link has %d, unless a new rate awaits a power cycle", seen, s.Baud))
	})
}
