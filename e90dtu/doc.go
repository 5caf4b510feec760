// Package e90dtu drives the Ebyte E90-DTU(400SL30L), a low-power LoRa radio,
// and carries any other driver through a host and its remotes.
//
// # Host and remote
//
// DIP switches give each radio its role. The host is on the program's link: it
// answers its own unit, and sends everything else over the air. A remote
// answers its own unit over the air only, and passes everything else to the
// devices on its serial port. All ship as unit 1, so give each its own first.
//
// [Device.Path] returns the [Path] to one remote, a transport that knows how long
// a sleeping remote takes and how much fits in a packet. It reads the radios on
// first use, and [Device.PathTo] does so at once. [Path.Remote] is the driver for
// the far radio itself.
//
// Every remote passes on every request, so give each device on the site a unit
// of its own. Or put the host in fixed-point mode at [BroadcastAddress], and give
// each remote a LoRa address of its own: a path then reaches only its remote.
//
// # Settings
//
// A host applies a setting at once, and a remote after [Device.Reboot]. All
// must share a [Tuning], so changing it on one radio cuts that one off:
// [Device.Retune] changes a pair in a safe order, and [Device.RetuneAll] a site.
//
// # Events and plain data
//
// [Device.Alarms] and [Device.WatchPollReplies] yield what remotes send unasked.
// [Device.Send], [Device.SendTo] and [Device.Receive] carry bytes that are not
// Modbus. Nothing on the air is authenticated: any radio with the same tuning
// can listen, answer and change settings.
//
// # Errata and assumptions
//
// Nothing here has been tried on hardware. Where the manual is wrong or silent:
//
//   - The battery voltage is an input register.
//   - The codes for the packet length, and the scale of the signal strength,
//     are known from a sibling product.
//   - The layout of an alarm is inferred, and its first byte is unknown.
//   - Air time is calculated, and a timeout allows three times the result.
//   - A remote may read back what it has stored or what it runs on, and may
//     answer, refuse or ignore a read across a hole. Each is allowed for.
//   - It is assumed that 1 switches polling on and clears an alarm, that the
//     polling cycle is in minutes, and that poll replies come unchanged.
//
// The full list is in docs/e90dtu.md.
package e90dtu
