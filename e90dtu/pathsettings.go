package e90dtu

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/driver/textjson"
	"github.com/modbuskit/modbuskit/internal/errs"
)

const (
	shortestPacket = 32
	longestPacket  = 240
)

// PathSettings is what a [Path] knows about its two radios. [Path.Settings]
// returns it, and [NewPath] makes the same path again without asking them.
type PathSettings struct {
	HostUnit   uint8 `json:"host_unit"`
	RemoteUnit uint8 `json:"remote_unit"`

	// Zero stands for the factory's 9600 baud, 2.4 kbit/s and 240 bytes.
	HostBaud     int      `json:"host_baud"`
	RemoteBaud   int      `json:"remote_baud"`
	Airspeed     Airspeed `json:"airspeed,omitzero"`
	PacketLength int      `json:"packet_length"`

	// The three times count only with LowPower. See [Tuning] and [Sensor].
	LowPower      bool          `json:"low_power"`
	WORPeriod     time.Duration `json:"wor_period"`
	EarlyWakeUp   time.Duration `json:"early_wake_up"`
	SensorTimeout time.Duration `json:"sensor_timeout"`

	// Target is nil unless the host is in fixed-point mode.
	Target *Target `json:"target,omitempty"`

	// TargetInDoubt says that the remote has not answered at Target, where another
	// tank may be. [NewPath] refuses such settings.
	TargetInDoubt bool `json:"target_in_doubt,omitempty"`

	// Polled is the entries that the remote is polling.
	Polled []PollEntry `json:"polled,omitempty"`

	// PolledByOthers is those of the host's other remotes, as far as known.
	PolledByOthers []PollEntry `json:"polled_by_others,omitempty"`
}

// MarshalJSON writes durations as text.
func (s PathSettings) MarshalJSON() ([]byte, error) { return textjson.Marshal(s) }

// UnmarshalJSON sets the fields that data names, and refuses an unknown key.
func (s *PathSettings) UnmarshalJSON(data []byte) error { return textjson.Unmarshal(data, s) }

func (s PathSettings) clone() PathSettings {
	if s.Target != nil {
		target := *s.Target
		s.Target = &target
	}
	s.Polled, s.PolledByOthers = slices.Clone(s.Polled), slices.Clone(s.PolledByOthers)
	return s
}

// tuned takes the most cautious value for what the host holds no known code for.
func (s PathSettings) tuned(t Tuning) PathSettings {
	s.Airspeed, s.LowPower = t.Airspeed, t.LowPower
	s.PacketLength, s.WORPeriod = cmp.Or(t.PacketLength, shortestPacket), cmp.Or(t.WORPeriod, longestWOR)
	if _, known := exchangeMillis[s.Airspeed]; !known {
		s.Airspeed = Airspeed2400
	}
	return s
}

func (s PathSettings) check() error {
	problems := []error{
		checkUnits(s.HostUnit, s.RemoteUnit),
		named("host_baud", regBaud.Codec, s.HostBaud),
		named("remote_baud", regBaud.Codec, s.RemoteBaud),
		named("airspeed", regAirspeed.Codec, s.Airspeed),
		named("packet_length", regPacketLength.Codec, s.PacketLength),
		named("early_wake_up", millis, s.EarlyWakeUp),
		named("sensor_timeout", millis, s.SensorTimeout),
		s.Target.check(),
	}
	if s.TargetInDoubt {
		problems = append(problems, errs.Invalidf("target_in_doubt: remote %d had not answered at its target; reboot it, and take the path's settings again", s.RemoteUnit))
	}
	if s.LowPower {
		problems = append(problems, named("wor_period", regWORPeriod.Codec, s.WORPeriod))
	}
	for i, e := range s.Polled {
		problems = append(problems, named(fmt.Sprintf("polled[%d]", i), regPollEntry(0).Codec, e))
	}
	for i, e := range s.PolledByOthers {
		problems = append(problems, named(fmt.Sprintf("polled_by_others[%d]", i), regPollEntry(0).Codec, e))
	}
	return cmp.Or(problems...)
}

func checkUnits(host, remote uint8) error {
	err := cmp.Or(named("host unit", regUnit.Codec, host), named("remote unit", regUnit.Codec, remote))
	if err == nil && host == remote {
		return errs.Invalidf("address clash: host and remote are both unit %d; give one another unit, in configuration mode", host)
	}
	return err
}

// named validates v, and names it in the error.
func named[V any](name string, codec regmap.Codec[V], v V) error {
	_, err := regmap.At(0, name, codec).Prepare(v)
	return err
}
