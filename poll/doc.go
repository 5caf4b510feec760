// Package poll reads values on a schedule. It takes functions, and knows no device.
//
//	p := poll.New()
//	tank := poll.Add(p, "tank", 5*time.Second, ectds10.New(link, 4).Read)
//	go p.Run(ctx)
//	...
//	sample := tank.Latest()
//
// Each point is read at once, and then at whole periods from that moment. Its reads
// never overlap: those that fall due while one is under way are skipped. Different
// points are read concurrently, and take turns on their link.
//
// # Back-off
//
// A dead unit holds a line for its timeouts, so a point that meets silence is read
// less often. The pause after its read starts at two periods, and doubles up to a
// minute. A period of a minute or more stays as it is.
//
//   - Silence is [modbus.ErrTimeout], [context.DeadlineExceeded] or
//     [modbus.ExceptionGatewayNoReply].
//   - A request that was not sent leaves the back-off as it is. But a radio path asks
//     its remote first, and silence from that counts.
//   - A value, or any other error, ends it.
//
// Points that begin to fail together may share a cause, such as a gateway. They take
// turns at trying, and a value from one ends the back-off of all. While no point at
// all answers, one of two or more that had been answering tries in every third period.
package poll
