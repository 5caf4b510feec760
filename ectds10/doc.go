// Package ectds10 drives the INFWIN ECTDS10 conductivity probe, which
// Seeed sells as the S-EC-01. It leaves the factory as unit 1 (the S-EC-01
// perhaps as unit 30), speaking Modbus RTU at 9600 8N1.
//
//   - [Device.Read] measures temperature, conductivity, salinity and TDS.
//   - [Device.UpdateConfig] changes the compensation and the coefficients.
//   - [Device.CalibrateGuided] calibrates, and [Device.ReadCalibration] and
//     [Device.SetCalibration] save and restore the result.
//   - [ConductivityFromVoltage] and [ConductivityFromCurrent] serve the
//     versions with an analogue output.
//
// # Take care
//
// A conductivity of 0 is also what a dry probe reads, by others' field
// reports. Never dose on it.
//
// The unit, serial format, protocol, response delay and active output are
// stored at once and apply after a power cycle, for which there is no command.
// Until then the methods that read them return what is stored, not what is in
// use. A probe with a long response delay needs [WithResponseDelay]. Read the
// warning on [Device.SetActiveOutput] before calling it.
//
// # Errata and assumptions
//
// Nothing here has been tried on hardware. Baud codes end at 5, although the
// manual's table says 6. From a sibling product's manual: a temperature outside
// -40 °C to 80 °C is a fault code, and unit 0 must not be stored. That
// calibration points can be written back is an assumption, and the limits of
// guided calibration are this package's own. docs/ectds10.md has the full list.
package ectds10
