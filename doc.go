// Package modbuskit is an SDK for four Modbus field devices. This page is the
// overview; the code is in the packages below. None of it has been tried on
// hardware yet.
//
// Open a link to a serial port or gateway. Give it to a driver with the device's
// number on that line, its unit, and call the driver:
//
//	link, err := transport.Open("rtu:///dev/ttyUSB0?baud=9600")
//	if err != nil {
//		return err
//	}
//	defer link.Close()
//	ec, err := ectds10.New(link, 4).ReadConductivity(ctx) // 1413 µS/cm
//
// # Drivers
//
//   - [github.com/modbuskit/modbuskit/e90dtu]: the Ebyte E90-DTU(400SL30L)
//     LoRa radio, and the path on which any driver reaches through it.
//   - [github.com/modbuskit/modbuskit/e831]: the Ebyte E831 relay module.
//   - [github.com/modbuskit/modbuskit/ectds10]: the INFWIN ECTDS10
//     conductivity probe.
//   - [github.com/modbuskit/modbuskit/psu]: Sinilink XY-SK power supplies.
//
// A driver borrows its transport, owns no goroutine and is safe for concurrent
// use. It refuses a value out of range, and never clamps it.
//
// # For a whole site
//
//   - [github.com/modbuskit/modbuskit/register]: typed values of any other
//     device, read in the fewest requests.
//   - [github.com/modbuskit/modbuskit/poll]: reads on a schedule, which a dead
//     unit does not slow.
//
// # Beneath them
//
//   - [github.com/modbuskit/modbuskit/modbus]: the one-method Transport
//     interface, a client for any device, and the errors.
//   - [github.com/modbuskit/modbuskit/transport]: serial ports, TCP, UDP,
//     devices that dial in, and adapters for goburrow and grid-x.
//   - [github.com/modbuskit/modbuskit/units]: volts, amps and the rest.
//
// # For tests
//
//   - [github.com/modbuskit/modbuskit/sim]: the four devices, simulated.
//   - [github.com/modbuskit/modbuskit/modbus/modbustest]: fake transports.
package modbuskit
