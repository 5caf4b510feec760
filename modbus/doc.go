// Package modbus is the Modbus protocol, with no I/O of its own.
//
// A [Transport] carries one request to a device and brings back its reply.
// Package transport has those for serial ports and sockets, and package
// modbustest has fakes. A [Client] is a cheap handle on one unit of a
// transport: it builds requests and checks every reply against them.
//
// # Errors
//
// Clients and drivers return an [*OpError]. Look inside it with [errors.Is]
// and [errors.As]. After a failed write, one question matters most: if the
// error is [ErrOutcomeUnknown] the device may have obeyed, and otherwise it
// did not. A call that makes several writes and stops half way says which
// went through, in a [*PartialError].
package modbus
