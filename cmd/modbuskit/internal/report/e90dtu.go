package report

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/modbus"
)

var (
	radioBattery = input(0x00C8, 2)
	radioInput   = span{modbus.FuncReadDiscreteInputs, 0, 1}
	radioModel   = holding(0x07D0, 7)
	radioSignal  = holding(0x0B88, 1)
	radioTuning  = holding(0x0B6F, 19) // with its holes
)

// E90DTU checks the radio. It reads neither 0x07E9 nor 0x07EA, which reset and
// restart it.
func E90DTU() Device {
	return Device{
		name: "e90dtu",
		calls: []call{ // the most telling first, since a sleeping remote has time for few
			method("ReadStatus", e90dtu.New, (*e90dtu.Device).ReadStatus),
			method("ReadConfig", e90dtu.New, (*e90dtu.Device).ReadConfig),
			method("ReadInfo", e90dtu.New, (*e90dtu.Device).ReadInfo),
			method("ReadUnit", e90dtu.New, (*e90dtu.Device).ReadUnit),
			method("ReadSerial", e90dtu.New, (*e90dtu.Device).ReadSerial),
		},
		spans: []span{radioBattery, radioInput, holding(0x0B74, 1), holding(0x0B81, 1), holding(0x1B58, 3), holding(0x1B65, 1)},
		assumptions: []assumption{
			{"The battery voltage is a float in two input registers, high word first", radioBatteryLayout},
			{"DI is discrete input 0", radioInputPlace},
			{"The signal is 0x0B88 less 256, in dBm", radioSignalScale},
			{"The model is 14 bytes of text, high byte first", radioModelText},
			{"A read may cross the holes in the map; if not, the driver makes more reads", radioHoles},
			{"Airspeed codes 0 to 2 are all 2.4 kbit/s, and 3 to 7 the faster ones", codes(0x0B74, 7)},
			{"Packet length codes 0 to 3 are 240, 128, 64 and 32 bytes", codes(0x0B81, 3)},
			{"Polling is 0 for off and 1 for on", codes(0x1B58, 1)},
			{"The polling cycle is in minutes", takes("a cycle of polling")},
			{"The CRC switch is 0 for off and 1 for on", codes(0x1B5A, 1)},
			{"Battery threshold codes 0 to 15 are 3.45 V and 0.05 V for each", codes(0x1B65, 15)},
			{"Channel 0 is 410.125 MHz, and each further one adds 1 MHz", takes("a receiver")},
			{"A coil is switched on with FF 00, not FF 01", takesWrite},
			{"0x07E9 is a factory reset", takesWrite},
			{"Writing 1 to 0x1B61 clears an alarm", takesWrite},
			{"An alarm is 10 bytes: a header, the unit, 03 02, source, data and a CRC", takes("an alarm")},
			{"Poll replies reach the host unchanged, and an entry with a timeout of zero is off", takes("a cycle of polling")},
			{"A remote reads back either what it has stored or what it runs on", takesWrite},
			{"A host confirms a new unit or serial format before it takes it on", takesWrite},
			{"A restart takes a few seconds at most, and may cut off its own reply", takesWrite},
			{"A fixed-point target takes three bytes of the packet, and a packet does not name its sender", takes("a receiver")},
			{"Air times are at most three times the calculated ones", takes("a receiver")},
		},
	}
}

func radioBatteryLayout(r readings) result {
	return r.located(radioBattery, func(v []uint16) result {
		volts := func(high, low uint16) float32 { return math.Float32frombits(uint32(high)<<16 | uint32(low)) }
		plausible := func(x float32) bool { return x >= 0.5 && x <= 40 }
		assumed, other := volts(v[0], v[1]), volts(v[1], v[0])
		seen := fmt.Sprintf("0x%04X 0x%04X is %g V", v[0], v[1], assumed)
		switch {
		case plausible(assumed) && !plausible(other):
			return confirmed(seen)
		case plausible(other) && !plausible(assumed):
			return contradicted(fmt.Sprintf("%s, and %g V with the low word first", seen, other))
		}
		return open(seen + ", which does not show the order")
	})
}

func radioInputPlace(r readings) result {
	return r.located(radioInput, func(v []uint16) result {
		if v[0] == 0 {
			return open("It reads 0, as an unused address may. Close DI to test it")
		}
		return confirmed("It reads 1, which an unused address would not")
	})
}

// radioSignalScale tells the formula from a signed register and a negated one.
func radioSignalScale(r readings) result {
	const weakest = 148 // below 0 dBm: no LoRa receiver hears less
	return r.given(radioSignal, func(v []uint16) result {
		seen := fmt.Sprintf("0x0B88 holds %d", v[0])
		switch {
		case v[0] == 0 || v[0] == erased:
			return open(seen + ". It takes a packet from another radio")
		case v[0] > 255 || v[0] < 256-weakest:
			return contradicted(seen + ", which that makes no signal of")
		case v[0] <= weakest:
			return open(fmt.Sprintf("%s, which could be %d dBm or -%d dBm", seen, int(v[0])-256, v[0]))
		}
		return confirmed(fmt.Sprintf("%s, which is %d dBm, and no signal if it is negated or signed", seen, int(v[0])-256))
	})
}

func radioModelText(r readings) result {
	names := func(b []byte) bool { return bytes.Contains(b, []byte("E90")) || bytes.Contains(b, []byte("400SL")) }
	return r.located(radioModel, func(v []uint16) result {
		seen := fmt.Sprintf("It reads %+q", bytes.TrimRight(toBytes(v), "\x00"))
		switch {
		case names(toBytes(v)):
			return confirmed(seen)
		case names(swapped(v)):
			return contradicted(seen + ", with the low byte first")
		}
		return open(seen + ", which does not name the radio in either order")
	})
}

// radioHoles takes silence as the driver does: it counts if it comes twice, and
// the reads between the holes are answered.
func radioHoles(r readings) result {
	var silences, answered, failed int
	for _, e := range r.exchanges {
		switch {
		case !radioTuning.covers(e.span):
		case e.span == radioTuning && errors.Is(e.err, modbus.ErrTimeout) && !errors.Is(e.err, context.DeadlineExceeded):
			silences++
		case e.span != radioTuning && e.values() != nil:
			answered++
		default:
			failed++
		}
	}
	if silences >= 2 && answered >= 2 && failed == 0 {
		return contradicted(fmt.Sprintf("The read of %v got no reply twice, and those between its holes were answered", radioTuning))
	}
	for _, block := range []span{radioTuning, holding(0x1B58, 15)} {
		if found := answers(block)(r); found.verdict != Confirmed {
			return found
		}
	}
	return confirmed("The reads of 0x0B6F to 0x0B81 and 0x1B58 to 0x1B66 were answered")
}
