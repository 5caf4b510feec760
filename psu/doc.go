// Package psu drives the Sinilink XY-SK60, XY-SK120, XY-SK150, XY6015, XY6020L
// and XY7025 programmable power supplies. It has not been tried on hardware.
//
// [Device.SetVoltage], [Device.SetCurrent] and [Device.SetOutput] are plain
// commands, and [Device.ReadStatus] shows their effect. To move the set points
// together with the limits that protect them, use
// [Device.UpdateOperatingPoint].
//
// # Keeping the load safe
//
//   - Defer [Device.SwitchOff]. It waits for no other call, works on any model
//     and after its context has ended, and makes sure that the output stays off.
//   - Only SetOutput and [Device.SwitchOnFor] give the load voltage. With the
//     second, the supply stops by itself if the program dies.
//   - [WithVoltageCeiling] and [WithCurrentCeiling] bound every call of a
//     Device. [Limits] are kept by the supply, and hold when the link dies.
//   - Models count current in different steps, and the wrong one turns 1.5 A
//     into 15 A. On an unknown model, what needs a scale is refused until
//     [WithModel] describes it. The model is read again after any silence.
//   - The limits that act are those of the group in force, which need not be
//     group 0. That and the temperature unit can be changed on the front panel,
//     so every call reads them anew. The API is always in °C.
//   - A low-input trip clears itself, and switches the output back on. The two
//     temperature trips may do the same.
//   - A fitted Wi-Fi module is a second master on the line.
//
// # Values that cannot be decoded
//
// An erased register or an unknown code fails no read of a struct. Its key is
// listed in the struct's Unknown field: see [modbus.UnknownKeys]. A number's
// stand-in is too large to be written, except that an offset's is zero.
//
// # Errata and assumptions
//
// The manual's register descriptions are out of step with their rows, and some
// of its pages are lost. What fills the gaps comes from other editions and from
// others' field reports. Chiefly:
//
//   - Constant power is assumed to count 0.1 W, where the manual has whole watts.
//   - The charge and energy limits are taken as 1 mAh and 10 mWh, unconfirmed.
//   - Temperature limits are taken as whole degrees. That is reported of SK
//     models; the XY6020L's document says tenths.
//   - The time, charge and energy counters may restart when the output is
//     switched on, or add up.
//   - An SK150 may report an SK60's code, and gets an SK60's ranges unless named.
//
// The repository's docs/psu.md has the full lists, and maps every register to
// its method.
package psu
