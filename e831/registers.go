package e831

import (
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
)

const (
	addrFirstBit      = 0x0010 // relay 1 among the coils, and input 1 among the discrete inputs
	addrClearCounters = 0x0040 // write-only: a bit for each channel
	addrRestart       = 0x0067 // 1 restarts the network

	longestTime = 65535 * time.Second
)

func bitAddr(channel int) uint16 { return addrFirstBit + uint16(channel-1) }

func regCounter(channel int) regmap.Register[uint16] {
	return regmap.At(regCounters.Addr+uint16(channel-1), "counter", regmap.Int[uint16](0, 65535))
}

var (
	regCounters     = regmap.At(0x0030, "counters", readOnly(NumChannels, func(r []uint16) Counters { return Counters{[NumChannels]uint16(r)} }))
	regMAC          = regmap.At(0x0061, "mac", readOnly(3, func(r []uint16) MAC { return MAC(regmap.Bytes(r)) }))
	regSerialNumber = regmap.At(0x0165, "serial_number", readOnly(4, func(r []uint16) string { return fmt.Sprintf("%X", regmap.Bytes(r)) }))

	regUnit   = regmap.At(0x004D, "unit", regmap.Int[uint8](1, 247))
	regBaud   = regmap.At(0x004E, "baud", regmap.OneOf(1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200))
	regParity = regmap.At(0x004F, "parity", regmap.OneOf(modbus.ParityNone, modbus.ParityEven, modbus.ParityOdd))

	regRole      = regmap.At(0x0050, "role", regmap.Enum(roles))
	regReports   = regmap.At(0x0051, "input_reports", regmap.Enum(reportTargets))
	regPulseTime = regmap.At(0x0052, "pulse_time", pulseTimeCodec())
	regPowerOn   = regmap.At(0x0054, "power_on", regmap.Word(decodePowerOn, encodePowerOn)).StandIn(unknownPowerOn)

	regIP                  = regmap.At(0x006B, "network.ip", regmap.Codec[IP]{Len: 7, Decode: decodeIP, Encode: encodeIP})
	regDNS                 = regmap.At(0x0079, "network.dns", regmap.Codec[DNS]{Len: 4, Decode: decodeDNS, Encode: encodeDNS})
	regSocket              = regmap.At(0x0081, "network.socket", regmap.Codec[Socket]{Len: 4, Decode: decodeSocket, Encode: encodeSocket})
	regRegistrationMode    = regmap.At(0x0091, "network.registration.mode", regmap.Enum(registrationModes))
	regRegistrationContent = regmap.At(0x0095, "network.registration.content", contentCodec)
	regHeartbeatContent    = regmap.At(0x00E9, "network.heartbeat.content", contentCodec)
	regHeartbeatTarget     = regmap.At(0x013D, "network.heartbeat.target", regmap.Enum(heartbeatTargets))
	regHeartbeatInterval   = regmap.At(0x0141, "network.heartbeat.interval", regmap.DurationOrOff(time.Second, 2*time.Second, longestTime))
	regClearCache          = regmap.At(0x0149, "network.clear_cache", regmap.Bool())
	regKeepAliveIdle       = regmap.At(0x014F, "idle", regmap.DurationOrOff(time.Second, 2*time.Second, 2*time.Hour))
	regKeepAliveInterval   = regmap.At(0x0150, "interval", regmap.Duration(time.Second, 2*time.Second, 2*time.Hour))
	regKeepAliveProbes     = regmap.At(0x0151, "probes", regmap.Int(2, 255))
	regKeepAlive           = regmap.At(regKeepAliveIdle.Addr, "network.keep_alive", regmap.Codec[KeepAlive]{Len: 3, Decode: decodeKeepAlive, Encode: encodeKeepAlive})
	regLocalPort           = regmap.At(0x015D, "network.local_port", regmap.Int[uint16](0, 65535))
	regCloud               = regmap.At(0x0161, "network.cloud", regmap.Bool())
	regIdleRestart         = regmap.At(0x0163, "network.idle_restart", regmap.Duration(time.Second, time.Minute, longestTime))
)

var (
	serialSpan  = regmap.Between(regBaud.Addr, regParity.Addr)
	serialTable = regmap.Table[modbus.Serial]{
		regmap.Bind(regBaud, func(s *modbus.Serial) *int { return &s.Baud }),
		regmap.Bind(regParity, func(s *modbus.Serial) *modbus.Parity { return &s.Parity }),
	}
)

// configTable has each content ahead of the setting that puts it to use.
var configTable = regmap.Table[Config]{
	regmap.Bind(regRole, func(c *Config) *Role { return &c.Role }),
	regmap.Bind(regReports, func(c *Config) *Reports { return &c.InputReports }),
	regmap.Bind(regPulseTime, func(c *Config) *time.Duration { return &c.PulseTime }),
	regmap.Bind(regPowerOn, func(c *Config) *PowerOn { return &c.PowerOn }),
	regmap.Bind(regIP, func(c *Config) *IP { return &c.Network.IP }),
	regmap.Bind(regDNS, func(c *Config) *DNS { return &c.Network.DNS }),
	regmap.Bind(regSocket, func(c *Config) *Socket { return &c.Network.Socket }),
	regmap.Bind(regLocalPort, func(c *Config) *uint16 { return &c.Network.LocalPort }),
	regmap.Bind(regRegistrationContent, func(c *Config) *Content { return &c.Network.Registration.Content }),
	regmap.Bind(regRegistrationMode, func(c *Config) *RegistrationMode { return &c.Network.Registration.Mode }),
	regmap.Bind(regHeartbeatContent, func(c *Config) *Content { return &c.Network.Heartbeat.Content }),
	regmap.Bind(regHeartbeatTarget, func(c *Config) *HeartbeatTarget { return &c.Network.Heartbeat.Target }),
	regmap.Bind(regHeartbeatInterval, func(c *Config) *time.Duration { return &c.Network.Heartbeat.Interval }),
	regmap.Bind(regClearCache, func(c *Config) *bool { return &c.Network.ClearCache }),
	regmap.Bind(regKeepAlive, func(c *Config) *KeepAlive { return &c.Network.KeepAlive }),
	regmap.Bind(regCloud, func(c *Config) *bool { return &c.Network.Cloud }),
	regmap.Bind(regIdleRestart, func(c *Config) *time.Duration { return &c.Network.IdleRestart }),
}.OrUnknown(func(c *Config) *modbus.UnknownKeys { return &c.Unknown })

// configSpans reads each network item by itself, as the module wants: no two of
// them are neighbours.
var configSpans = regmap.Runs(configTable.Spans())
