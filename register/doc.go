// Package register reads and writes typed values in any Modbus device.
//
// A [Codec] says how a value lies in registers. A [Field] gives it an address and
// one of your variables, and a [Reader] fills many fields in the fewest requests:
//
//	err := reader.Read(ctx,
//		register.Input(0x0000, &voltage, register.Float32[units.Volts](modbus.ABCD)),
//		register.Holding(100, &temperature, register.Scaled[units.Celsius](register.Int16(), 10)),
//	)
//
// [Write] stores one value. Addresses are those on the wire, from 0: what a manual
// calls holding register 40001 is address 0.
//
// Errors are a [*modbus.OpError]. A bad argument, to a codec or an option too, is
// [modbus.ErrInvalid] from the call that uses it, and nothing is sent.
package register
