// Package e831 drives the Ebyte E831-RTU(6060-ETH), a module with six relays
// and six dry-contact inputs, over RS-485 or Ethernet.
//
// It is for that model only. On other E831 models two registers mean other
// things, and none names the model, so the driver cannot tell.
//
// # Channels
//
// Relays, inputs and counters count from 1, as on the case. Several at once are
// a [ChannelSet], so there is no index to get wrong by one. A relay stays as it
// is when the link dies, and from the factory also across a power cut:
// [Device.SetPulseTime] and [Device.SetPowerOn] make it fail safe.
//
// [Device.WatchInputs] follows the inputs without polling them, once
// [Device.SetInputReports] has switched reports on.
//
// # Network
//
// From the factory the module is a TCP server at 192.168.4.101, port 8886, and
// speaks both RTU and Modbus TCP there. Change that with [Device.UpdateConfig],
// and apply it with [Device.RestartNetwork]. As [RoleMaster] it is also a
// gateway to the devices on its RS-485 port.
//
// As a TCP client it dials in to package transport's Listen, which knows it by
// the bytes from [Network.Identity]. Neither those nor Modbus authenticate
// anyone, and nothing is encrypted: whoever can reach the module can switch its
// relays, and whoever can reach the listener can pose as a module. Keep both on
// a private network or a VPN.
//
// # Errata and assumptions
//
// Nothing here has been tried on hardware. Where the manual is wrong or silent:
//
//   - The port is 8886, and not the 8666 of its quick start.
//   - Bit 0 of the power-on state is relay 1, as its example has it.
//   - The remote host is an IPv4 address, since no register can hold a name.
//   - The heartbeat's unit, seconds, and its RS-485 target are known from a
//     sibling product.
//   - It is assumed that registration content is laid out like heartbeat
//     content, that a new unit or serial format applies at once, and that a
//     network restart may cut off its own reply.
//
// The full list is in docs/e831.md.
package e831
