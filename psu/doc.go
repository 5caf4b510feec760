// Package psu drives the Sinilink XY-SK60, XY-SK120, XY-SK150, XY6015 and
// XY6020L programmable power supplies. It has not been tried on hardware.
//
// [Device.SetVoltage], [Device.SetCurrent] and [Device.SetOutput] are plain
// commands, and [Device.ReadStatus] shows their effect. To move the set points
// together with the limits that protect them, use
// [Device.UpdateOperatingPoint].
//
// # Keeping the load safe
//
//   - Only SetOutput switches the output on. Switching off waits for no other
//     call, and works on any model.
//   - [WithVoltageCeiling] and [WithCurrentCeiling] bound every call of a
//     Device. [Limits] are kept by the supply, and hold when the link dies.
//   - Models count current in different steps, and the wrong one turns 1.5 A
//     into 15 A. An unknown model is refused until [WithModel] describes it.
//   - The limits that act are those of the group in force, which need not be
//     group 0. That and the temperature unit can be changed on the front panel,
//     so every call reads them anew. The API is always in °C.
//   - A low-input trip clears itself, and switches the output back on.
//   - A fitted Wi-Fi module is a second master on the line.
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
//     units; the XY6020L's document says tenths.
//   - The time, charge and energy counters are assumed to restart whenever the
//     output is switched on.
//   - An SK150 may report an SK60's code, and gets an SK60's ranges unless named.
//
// The repository's docs/psu.md has the full lists, and maps every register to
// its method.
package psu
