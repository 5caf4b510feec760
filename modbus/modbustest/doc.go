// Package modbustest has fake transports for testing code that talks Modbus.
//
//   - [Memory] is a device made of registers: set some, run the code, look.
//   - [Script] expects certain exchanges in order, and shows any difference.
//   - [Recorder] notes the exchanges on another transport.
//   - [Faulty] spoils chosen exchanges on another transport.
//
// None of them waits: a lost reply is a timeout at once. For devices that
// behave like the real ones, see package sim.
package modbustest
