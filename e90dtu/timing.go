package e90dtu

import (
	"cmp"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

const (
	// usualReplyTime is what a device gets unless its request says otherwise.
	usualReplyTime = time.Second

	// airMargin covers the gap between a calculated air time and a real one,
	// which is a factor of 2.6 for a sibling product.
	airMargin = 3

	shortExchange = 8 + 15 // bytes of request and reply
	longExchange  = 8 + 239
)

// exchangeMillis is the calculated least time for a short and a long exchange,
// with 9600 baud at both ends. The maker publishes none.
var exchangeMillis = map[Airspeed]struct{ short, long int }{
	Airspeed2400:  {425, 1895},
	Airspeed4800:  {250, 1290},
	Airspeed9600:  {157, 951},
	Airspeed19200: {88, 669},
	Airspeed38400: {74, 612},
	Airspeed62500: {66, 581},
}

// timeout returns how long to wait for the reply to req, where request and
// reply are size bytes together.
func (s PathSettings) timeout(req modbus.Request, size int) time.Duration {
	travel := s.travel(size)
	if !s.LowPower {
		return travel + cmp.Or(req.Timeout, usualReplyTime)
	}
	awake := max(s.SensorTimeout, req.Timeout)
	for _, e := range s.Polled {
		awake = max(awake, e.Timeout) // with polling on, these replace the sensor timeout
	}
	if req.Unit == s.RemoteUnit {
		awake = max(awake, usualReplyTime) // the sensor timeout does not bind the radio itself
	}
	return travel + s.WORPeriod + s.EarlyWakeUp + awake
}

// travel is what a request and its reply spend on the air and on both wires.
func (s PathSettings) travel(size int) time.Duration {
	return s.airTime(size) + slowLineTime(s.HostBaud, size) + slowLineTime(s.RemoteBaud, size)
}

func (s PathSettings) airTime(size int) time.Duration {
	known := exchangeMillis[s.Airspeed]
	extra := max(size-shortExchange, 0) * (known.long - known.short) / (longExchange - shortExchange)
	return airMargin * time.Duration(known.short+extra) * time.Millisecond
}

// slowLineTime is the serial time that airTime does not hold already.
func slowLineTime(baud, size int) time.Duration {
	const longestCharacter = 12 // bits, with parity and two stop bits
	atOneBaud := time.Duration(size*longestCharacter) * time.Second
	return (atOneBaud/time.Duration(baud) - atOneBaud/factoryBaud).Round(time.Millisecond)
}

// baudOrSlowest is good enough for a timeout, whatever the code.
func baudOrSlowest(code uint16) int {
	baud, err := regBaud.Decode([]uint16{code})
	if err != nil {
		return slowestBaud
	}
	return baud
}
