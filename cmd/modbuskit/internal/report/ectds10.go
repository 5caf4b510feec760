package report

import (
	"fmt"
	"math"

	"github.com/modbuskit/modbuskit/ectds10"
)

var (
	probeReading      = input(0x0000, 5)
	probeTemperature  = input(0x0000, 1)
	probeRaw          = input(0x0008, 1)
	probeConfig       = holding(0x0020, 6)
	probeCoefficients = holding(0x0023, 3) // salinity, TDS and the electrode's constant
	probePoints       = holding(0x0030, 2)
)

const lowStandard, highStandard = 1413, 12880 // µS/cm

// ECTDS10 checks the conductivity probe.
func ECTDS10() Device {
	return Device{
		name: "ectds10",
		calls: []call{
			method("Read", ectds10.New, (*ectds10.Device).Read),
			method("ReadRaw", ectds10.New, (*ectds10.Device).ReadRaw),
			method("ReadConfig", ectds10.New, (*ectds10.Device).ReadConfig),
			method("ReadCalibration", ectds10.New, (*ectds10.Device).ReadCalibration),
			method("ReadUnit", ectds10.New, (*ectds10.Device).ReadUnit),
			method("ReadSerial", ectds10.New, (*ectds10.Device).ReadSerial),
			method("ReadProtocol", ectds10.New, (*ectds10.Device).ReadProtocol),
			method("ReadResponseDelay", ectds10.New, (*ectds10.Device).ReadResponseDelay),
			method("ReadActiveOutput", ectds10.New, (*ectds10.Device).ReadActiveOutput),
		},
		spans: []span{probeTemperature, probeCoefficients, holding(0x0201, 1)},
		assumptions: []assumption{
			{"One request reads the measurements, across the reserved 0x0001", answers(probeReading)},
			{"One request reads the settings, across the reserved 0x0021", answers(probeConfig)},
			{"Salinity and TDS are the conductivity times their coefficients, in hundredths", probeDerived},
			{"The temperature is signed, in two's complement", probeSigned},
			{"A temperature outside -40 to 80 °C is a fault code", takes("a sensor that is known to be broken")},
			{"A dry probe reads 0", takes("a probe that is known to be dry")},
			{"The 1413 µS/cm point is the lower one", probePointOrder},
			{"A reading lies on the straight line through the two points", probeLine},
			{"The baud codes are 0 to 5", codes(0x0201, 5)},
			{"The S-EC-01 is the same device, and may ship as unit 30", takes("a look at the label")},
			{"The unit cannot be 0", takesWrite},
			{"The SET button also erases the calibration", takes("a reset")},
			{"Saved points can be written back", takesWrite},
			{"Compensation and coefficients apply at once", takesWrite},
			{"A new point is stored within 2 minutes of the command", takes("a calibration")},
			{"Both standards conduct 2 % more for each degree", takes("the standards, at two temperatures")},
			{"With onboard compensation the transmitter's board is near 25 °C", takes("a thermometer on the board")},
			{"An electrode settles with a time constant of up to 5 minutes", takes("a change of liquid")},
			{"Active output has the form of a reply to function 03 or 04", takesWrite},
		},
	}
}

func probeDerived(r readings) result {
	return r.given(probeReading, func(m []uint16) result {
		return r.given(probeCoefficients, func(c []uint16) result {
			conductivity := float64(m[2])
			salinity, tds := conductivity*float64(c[0])/100, conductivity*float64(c[1])/100
			seen := fmt.Sprintf("%d µS/cm with coefficients %d and %d gives %d and %d mg/L", m[2], c[0], c[1], m[3], m[4])
			slack := 10 + conductivity/200 // the probe may round to tens
			switch {
			case max(c[0], c[1]) > 100 || m[2] >= 20000:
				return open(seen + ", which is at the end of a range or beyond")
			case math.Abs(float64(m[3])-salinity) > slack || math.Abs(float64(m[4])-tds) > slack:
				return contradicted(seen)
			case min(salinity, tds, math.Abs(salinity-tds)) <= 2*slack:
				return open(seen + ", which are too small or too close to tell apart")
			}
			return confirmed(seen)
		})
	})
}

// probeSigned tells two's complement from a sign bit. The numbers next to 0x8000
// and 0xFFFF are likelier to be fault codes.
func probeSigned(r readings) result {
	return r.given(probeTemperature, func(v []uint16) result {
		isFrost := func(hundredths int) bool { return hundredths >= 10 && hundredths <= 4000 }
		seen := fmt.Sprintf("0x0000 holds 0x%04X", v[0])
		switch signed, magnitude := int(int16(v[0])), int(v[0])-0x8000; {
		case isFrost(-signed):
			return confirmed(fmt.Sprintf("%s, which is %g °C", seen, float64(signed)/100))
		case isFrost(magnitude):
			return contradicted(fmt.Sprintf("%s, which is -%g °C with a sign bit, unless it is a fault code", seen, float64(magnitude)/100))
		}
		return open(seen + ". It takes frost")
	})
}

func arePoints(p []uint16) bool {
	return min(p[0], p[1]) > 0 && max(p[0], p[1]) < erased && p[0] != p[1]
}

func probePointOrder(r readings) result {
	return r.given(probePoints, func(p []uint16) result {
		seen := fmt.Sprintf("The points are %d and %d", p[0], p[1])
		switch {
		case !arePoints(p):
			return open(seen + ", which is no calibration")
		case p[0] > p[1]:
			return contradicted(seen + ", unless it was calibrated in the wrong liquids")
		}
		return confirmed(seen)
	})
}

// probeLine needs a reading that nothing has scaled, and that is far from both
// points, where any curve would fit.
func probeLine(r readings) result {
	m, raw, c, p := r.get(probeReading), r.get(probeRaw), r.get(probeConfig), r.get(probePoints)
	if m == nil || raw == nil || c == nil || p == nil || !arePoints(p) {
		return open("It takes the reading, the raw count, the settings and both points")
	}
	const external, off = 0, 2
	uncompensated := c[0] == off || c[0] == external && near(float64(int16(m[0])), 2500, 0.01)
	if !uncompensated || c[5] != 1000 || m[2] < 2500 || m[2] > 9000 {
		return open("It takes 2500 to 9000 µS/cm, at 25 °C or uncompensated, and an electrode constant of 1")
	}
	line := lowStandard + (float64(raw[0])-float64(p[0]))*(highStandard-lowStandard)/(float64(p[1])-float64(p[0]))
	seen := fmt.Sprintf("At a count of %d the line gives %.0f µS/cm, and the probe %d", raw[0], line, m[2])
	switch {
	case near(float64(m[2]), line, 0.01):
		return confirmed(seen)
	case near(float64(m[2]), line, 0.1):
		return open(seen + ", which drift could explain")
	}
	return contradicted(seen)
}
