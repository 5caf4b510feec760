// Package transport connects drivers and [modbus.Client] to devices on serial
// ports and sockets, and to devices that dial in.
//
// A [Link] is one line, shared by any number of units and goroutines. It finds
// replies among echoes, noise and frames that nobody asked for, reconnects when
// it must, and never sends a write twice. To keep a goburrow client instead, see
// [GoburrowHandler].
//
// # URLs
//
//	rtu:///dev/ttyUSB0?baud=19200   Modbus RTU on a serial port; also rtu://COM12
//	ascii:///dev/ttyUSB0            Modbus ASCII on a serial port
//	tcp://10.0.0.7                  Modbus TCP, on port 502 unless one is given
//	udp://10.0.0.7                  the same frames over UDP
//	rtu+tcp://10.0.0.7:8887         RTU frames over TCP, as through a serial server
//	rtu+udp://10.0.0.7:8887         RTU frames over UDP
//	ascii+tcp://10.0.0.7:8887       ASCII frames over TCP
//
// Each query key has an [Option], which wins if both are given. Letter case and
// stray spaces matter only in a port's path.
//
//	baud          9600   WithBaud
//	parity        none   WithParity
//	databits      8      WithDataBits
//	stopbits      1      WithStopBits
//	timeout       1s     WithTimeout
//	retries       1      WithRetries
//	gap           0      WithGap
//	echo          auto   WithEcho
//	late          5      WithLate
//	probe         on     WithProbe
//	anyunit       off    WithAnyUnit
//	anyid         off    WithAnyID
//	connectdelay  0      WithConnectDelay
//	rs485         off    WithRS485
//	dtr           on     WithDTR
//	rts           on     WithRTS
//
// # Promises
//
// An RTU or ASCII reply does not name its request. A link therefore remembers
// which replies are still owed, and promises that one which comes up to five of
// its own timeouts after its request timed out is never returned for a different
// request, even across a reconnect. Before a read whose reply would look like
// an owed one, it sends a probe read, of another length at the same address.
//
// Outside that promise are replies later than that, replies owed to another Link
// or process, replies that the line repeats or reorders, and frames that a device
// sends unasked in the very shape of the awaited reply. The late confirmation of
// a write does count for an equal write, if nothing was written in between.
//
// Once a line's faults have stopped, every call works again within 15 timeouts. A
// [modbus.Urgent] write goes ahead of all other calls, and cuts into a read's wait.
// The repository's docs/links.md has the details and the limits of both.
package transport
