// Package sim simulates the four devices, for tests and for trying things out
// before the hardware arrives.
//
// Put devices on a [Bus]. The bus is itself a [modbus.Transport], so a driver
// runs on it in memory; [Serve] and [ServePTY] offer it to any Modbus client
// on a socket or a pseudo-terminal. [Bus.Dialer] gives a real link a line in
// memory, with wire time and collisions, and [NewDevice] adds a device of your own.
//
// The simulators are written from the manuals and share no table with the
// drivers. They have not been compared with hardware. Their delays use the
// time package, so inside [testing/synctest] a radio's wake-up costs no real
// time. All methods are safe for concurrent use.
package sim
