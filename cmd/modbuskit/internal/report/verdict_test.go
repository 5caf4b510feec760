package report

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/sim"
)

// A trial is one device, and the verdict that it has earned.
type trial struct {
	want   Verdict
	kind   kind
	quirks []quirk
}

func (k kind) confirms(quirks ...quirk) trial    { return trial{Confirmed, k, quirks} }
func (k kind) contradicts(quirks ...quirk) trial { return trial{Contradicted, k, quirks} }
func (k kind) leavesOpen(quirks ...quirk) trial  { return trial{NotTestable, k, quirks} }

// codeTrials are for a register whose codes end at highest.
func (k kind) codeTrials(addr, highest uint16) []trial {
	return []trial{k.leavesOpen(holds(addr, highest)), k.leavesOpen(holds(addr, erased)), k.contradicts(holds(addr, highest+1))}
}

func contentTrials(addr uint16, factory string) []trial {
	length := string(rune(len(factory)))
	return []trial{
		relays.confirms(),
		relays.leavesOpen(holdsText(addr, 21, "\x01\x04well")),
		relays.leavesOpen(holdsText(addr, 21, "\x00"+length+factory)), // also a length of 16 bits
		relays.contradicts(holdsText(addr, 21, factory)),
		relays.contradicts(holdsText(addr, 21, length+"\x01"+factory)),
		relays.contradicts(holdsText(addr, 21, "\x01\x28"+factory)),
		relays.contradicts(holdsText(addr, 21, "well")),
		relays.contradicts(refuses(holding(addr, 21))),
	}
}

var (
	bigSupply = supplyWith(Supply{}, sim.PSUOfModel(sim.PSUModelXY6020L))
	busy      = failing(modbus.ExceptionBusy, touching(probeConfig))

	recalled = after(func(ctx context.Context, d *psu.Device) error {
		return errors.Join(d.RecallGroup(ctx, 3), d.SetVoltage(ctx, 9))
	})
	atTenWatts = after(func(ctx context.Context, d *psu.Device) error {
		return errors.Join(d.SetConstantPower(ctx, 10), d.SetOutput(ctx, true))
	})
	aMinuteLater = after(func(context.Context, *psu.Device) error { time.Sleep(time.Minute); return nil })
	limited      = after(func(ctx context.Context, d *psu.Device) error { return d.SetCurrent(ctx, 0.5) })

	closedInput = editing(func(read span, data []byte) []byte {
		if read == radioInput {
			return []byte{1}
		}
		return data
	})
	tooLong = editing(func(_ span, data []byte) []byte { return append(data, 0, 0) })
)

// trials are by the start of the assumption's text.
var trials = map[string][]trial{
	"The device answers": {
		relays.confirms(), relays.contradicts(holds(0x51, 9)), relays.contradicts(holds(0x161, 2)), relays.leavesOpen(ignores(relayIP)),
		radio.confirms(), radio.contradicts(holds(0x0B77, 9)), radio.contradicts(holds(0x0834, 99)), radio.leavesOpen(ignores(radioModel)),
		probe.confirms(), probe.contradicts(tooLong), probe.contradicts(refuses(probeRaw)), probe.leavesOpen(busy), probe.leavesOpen(measures(0, 0x8000)),
		supply.confirms(), bigSupply.confirms(), supply.contradicts(holds(0x16, 0x1234)), supply.contradicts(holds(0x12, 2)), supply.leavesOpen(ignores(supplyCode)),
	},

	"The module is a 6060-ETH": {relays.leavesOpen(), relays.contradicts(holds(0x50, 2)), relays.contradicts(holds(0x54, 0x80))},
	"From 0x0061 on": {
		relays.confirms(), relays.leavesOpen(holds(0x6B, 1, 0, 0, 0, 0, 0, 0)), relays.leavesOpen(holds(0x70, 0x0A00, 1)),
		relays.contradicts(holds(0x6B, 0, 192, 168, 4, 101, 255, 255)), relays.contradicts(holds(0x6B, 0xC0A8)), relays.contradicts(refuses(relayIP)),
	},
	"The factory's port":     {relays.confirms(), relays.leavesOpen(holds(0x84, 502)), relays.contradicts(holds(0x84, 8666))},
	"Bit 0 of":               {relays.leavesOpen(), relays.leavesOpen(holds(0x54, 0x3B)), relays.contradicts(holds(0x54, 0x7E))},
	"Heartbeat content":      contentTrials(0xE9, "heartbeat msg"),
	"Registration content":   contentTrials(0x95, "regist msg"),
	"The heartbeat's target": relays.codeTrials(0x13D, 1),
	"Clearing the cache":     relays.codeTrials(0x149, 1),
	"A new unit, serial":     {relays.leavesOpen(), relays.contradicts(holds(0x4D, 7))},

	"The battery voltage": {
		radio.confirms(), radio.leavesOpen(measures(0xC8, 0x4079, 0x4079)),
		radio.contradicts(measures(0xC8, 0x999A, 0x4079)), radio.contradicts(refuses(radioBattery)),
	},
	"DI is": {radio.confirms(closedInput), radio.leavesOpen(), radio.contradicts(refuses(radioInput))},
	"The signal is": {
		radio.confirms(holds(0x0B88, 186)), radio.leavesOpen(), radio.leavesOpen(holds(0x0B88, 130)),
		radio.contradicts(holds(0x0B88, 70)), radio.contradicts(holds(0x0B88, 0x10000-70)),
	},
	"The model is 14": {radio.confirms(), radio.leavesOpen(holdsText(0x7D0, 7, "radio")), radio.contradicts(holdsText(0x7D0, 7, "9E-004S03LL0"))},
	"A read may cross": {
		radio.confirms(), radio.leavesOpen(ignores(holding(0x0B6F, 1))),
		radioWith(sim.E90DTUStrictReads()).contradicts(), radioWith(sim.E90DTUSilentHoles()).contradicts(),
	},
	"Airspeed codes":      radio.codeTrials(0x0B74, 7),
	"Packet length codes": radio.codeTrials(0x0B81, 3),
	"Polling is":          radio.codeTrials(0x1B58, 1),
	"The CRC switch":      radio.codeTrials(0x1B5A, 1),
	"Battery threshold":   radio.codeTrials(0x1B65, 15),

	"One request reads the measurements": {probe.confirms(), probe.leavesOpen(ignores(input(1, 1))), probe.contradicts(refuses(input(1, 1)))},
	"One request reads the settings":     {probe.confirms(), probe.leavesOpen(busy), probe.contradicts(refuses(holding(0x21, 1)))},
	"Salinity and TDS": {
		probe.confirms(), probe.leavesOpen(measures(2, 0, 0, 0)), probe.leavesOpen(holds(0x23, 50, 50), measures(3, 707)),
		probe.contradicts(measures(3, 707, 777)), probe.contradicts(measures(3, 78, 71)),
	},
	"The temperature is signed": {probe.confirms(measures(0, 0xFF05)), probe.leavesOpen(), probe.leavesOpen(measures(0, 0x8000)), probe.contradicts(measures(0, 0x80FB))},
	"The 1413":                  {probe.confirms(), probe.leavesOpen(holds(0x30, 0)), probe.contradicts(holds(0x30, 1851, 223))},
	"A reading lies": { // half way from 223 to 1851, and from 1413 to 12880
		probe.confirms(measures(8, 1037), measures(2, 7146)), probe.leavesOpen(), probe.leavesOpen(measures(8, 1037), measures(0, 1500, 0, 5000)),
		probe.contradicts(measures(8, 1037), measures(2, 5000)),
	},
	"The baud codes": probe.codeTrials(0x201, 5),

	"The model code": {
		supplyWith(Supply{Model: psu.SK120}).confirms(), supply.leavesOpen(), supply.contradicts(holds(0x16, 0x1234)),
		supplyWith(Supply{Model: psu.SK150}, sim.PSUOfModel(sim.PSUModelSK150)).contradicts(),
	},
	"The highest limits": {
		supply.leavesOpen(), bigSupply.leavesOpen(), supply.contradicts(holds(0x53, 3801)), supply.contradicts(holds(0x54, 6201)), bigSupply.contradicts(holds(0x55, 1321)),
	},
	"Current counts": {supply.confirms(), supply.leavesOpen(holds(0x54, 620)), bigSupply.leavesOpen(), bigSupply.contradicts(holds(0x54, 20000))},
	"The over-power limit": {
		supply.confirms(), supplyWith(Supply{Model: psu.SK120}, sim.PSUWithModelCode(0x1234)).confirms(),
		supply.leavesOpen(holds(0x55, 150)), bigSupply.leavesOpen(), bigSupply.contradicts(holds(0x55, 12000)),
	},
	"Measured power": {
		supply.confirms(switchedOn), bigSupply.confirms(switchedOn), supply.leavesOpen(),
		supply.contradicts(switchedOn, holds(4, 144)), bigSupply.contradicts(switchedOn, holds(4, 1440)),
	},
	"Constant power counts": {
		supply.confirms(atTenWatts), supply.leavesOpen(holds(0x23, 1000)), bigSupply.leavesOpen(), supply.contradicts(atTenWatts, holds(0x23, 10)),
	},
	"Temperature limits are": {supply.confirms(switchedOn), supply.leavesOpen(), bigSupply.contradicts(holds(0x5C, 950))},
	"The live set points": {
		supply.confirms(recalled), bigSupply.confirms(recalled), supply.leavesOpen(),
		supply.contradicts(recalled, holds(0x50, 900), holds(0x80, 500)), bigSupply.contradicts(recalled, holds(0x50, 500), holds(0x80, 900)),
	},
	"The groups are": {
		supply.confirms(), supply.confirms(refuses(holding(0x5E, 1)), refuses(holding(0xEE, 1))),
		supply.leavesOpen(holds(0xE0, 0, 0)), supply.contradicts(refuses(holding(0xE0, 1))),
	},
	"An output of 1": {supply.confirms(switchedOn), supply.leavesOpen(), supply.contradicts(switchedOn, holds(0x12, 0))},
	"A regulation of 1": {
		supply.confirms(switchedOn, limited), supply.leavesOpen(switchedOn), supply.leavesOpen(),
		supply.contradicts(switchedOn, holds(0x11, 1)), supply.contradicts(switchedOn, limited, holds(0x11, 0)),
	},
	"Charge and energy":   {supply.confirms(switchedOn, aMinuteLater), supply.leavesOpen(), supply.contradicts(holds(6, 0, 20, 0, 240))},
	"A probe temperature": {supply.confirms(), supply.leavesOpen(holds(0x0E, 215)), supply.contradicts(holds(0x0E, 9999))},
	"The baud code names": {
		supplyWith(Supply{Baud: 115200}).confirms(), supply.leavesOpen(), supplyWith(Supply{Baud: 9600}).leavesOpen(holds(0x19, 0)),
		supplyWith(Supply{Baud: 115200}).contradicts(holds(0x19, 7)), supply.contradicts(holds(0x19, 9)),
	},
	"The trip is":          supply.codeTrials(0x10, 11),
	"The temperature unit": supply.codeTrials(0x13, 1),
	"The buzzer":           supply.codeTrials(0x1C, 1),
	"The screen sleeps":    supply.codeTrials(0x15, 9),
}

func TestEachVerdictIsEarned(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		type key struct{ device, assumption string }
		tried, seen := map[key][]Verdict{}, map[key][]Finding{}
		for start, trials := range trials {
			for i, trial := range trials {
				report := trial.kind.report(t, trial.quirks...)
				got := report.finding(t, start)
				if got.Verdict != trial.want {
					t.Errorf("%s, trial %d: got %s, want %s: %s", start, i+1, got.Verdict, trial.want, got.Seen)
				}
				k := key{report.Device, got.Assumption}
				tried[k] = append(tried[k], got.Verdict)
				for _, f := range report.Assumptions {
					seen[key{report.Device, f.Assumption}] = append(seen[key{report.Device, f.Assumption}], f)
				}
			}
		}
		for k, findings := range seen {
			looksAtDevice := len(slices.Compact(findings)) > 1 || findings[0].Verdict != NotTestable
			if looksAtDevice && (!slices.Contains(tried[k], Contradicted) || !slices.Contains(tried[k], NotTestable)) {
				t.Errorf("%v has been tried only for %v", k, tried[k])
			}
		}
	})
}

func wantNone(t *testing.T, what string, r Report, verdicts ...Verdict) {
	t.Helper()
	for _, f := range r.Assumptions {
		if slices.Contains(verdicts, f.Verdict) {
			t.Errorf("%s, %s: %v", r.Device, what, f)
		}
	}
}

func TestSimulatorsContradictNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, k := range kinds {
			wantNone(t, "as shipped", k.report(t), Contradicted)
		}
		for model := sim.PSUModelSK120; model <= sim.PSUModelXY7025; model++ {
			named := map[sim.PSUModel]psu.Model{sim.PSUModelSK150: psu.SK150}[model]
			r := supplyWith(Supply{Model: named, Baud: 115200}, sim.PSUOfModel(model)).report(t, recalled, switchedOn, aMinuteLater)
			r.Assumptions = slices.DeleteFunc(r.Assumptions, func(f Finding) bool { // its code is taken for an SK60
				return named == psu.SK150 && strings.HasPrefix(f.Assumption, "The model code")
			})
			wantNone(t, "under load", r, Contradicted)
		}
	})
}

func TestBlankRegistersConfirmNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		noBits := failing(modbus.ErrTimeout, span.isBits)
		for _, k := range append(kinds, supplyWith(Supply{Model: psu.SK120, Baud: 9600})) {
			wantNone(t, "all zero", k.report(t, filledWith(0)), Confirmed)
			wantNone(t, "all erased", k.report(t, filledWith(0xFF), noBits), Confirmed)
		}
	})
}

func TestAReadThatFailsDecidesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, k := range kinds {
			whole := k.report(t)
			for _, err := range []error{modbus.ErrTimeout, modbus.ErrBadReply, modbus.ExceptionBusy, modbus.ExceptionGatewayNoReply} {
				for _, s := range k.reads(t) {
					for i, f := range k.report(t, failing(err, touching(s))).Assumptions {
						learnsFromSilence := s == radioTuning && errors.Is(err, modbus.ErrTimeout) && f.Assumption == whole.finding(t, "A read may cross").Assumption
						if f.Verdict != NotTestable && f.Verdict != whole.Assumptions[i].Verdict && !learnsFromSilence {
							t.Errorf("%s, %v at %v: %v", k.name, err, s, f)
						}
					}
				}
			}
		}
	})
}

// reads returns what a report asks of the simulator.
func (k kind) reads(t *testing.T) (spans []span) {
	k.report(t, failing(nil, func(s span) bool { spans = append(spans, s); return false }))
	return spans
}
