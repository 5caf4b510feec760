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
//   - A request that was not sent leaves the back-off as it is, unless it has waited
//     out the timeout of another on its way, such as one to a dead remote radio.
//   - A value, or any other error, ends it.
//
// When three points that had been answering fall silent, and no point gets a value
// meanwhile, the fault is taken to be the line's. Silence then starts and lengthens
// no back-off, so that all values return soon after the line does. Give each link a
// poller of its own, or the values from one link hide the outage of another.
package poll
