package settings

import (
	"encoding"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/units"
)

// zeroIsOff has the ends of the keys whose zero switches a feature off. For any
// other, such as a timeout, "never" would mean the opposite of zero.
var zeroIsOff = []string{
	"pulse_time", "heartbeat.interval", "keep_alive.idle",
	"battery_cycle", "early_wake_up",
	"response_delay", "active_output", "temperature_coefficient_percent",
	"screen_sleep", "full_battery_current_a", "low_input_v", "time", "charge_ah", "energy_wh", "probe_temperature_c",
}

// setScalar sets v, which is zero, to what text means for the key.
func setScalar(v reflect.Value, text, key string) (err error) {
	const longest = 256 // far above any setting; it keeps messages short
	switch {
	case len(text) > longest:
		return fmt.Errorf("%s is too long", value.Quote(text))
	case value.IsOff(text) && slices.ContainsFunc(zeroIsOff, func(end string) bool { return strings.HasSuffix("."+key, "."+end) }):
		return nil
	}
	switch target := v.Addr().Interface().(type) {
	case *time.Duration:
		*target, err = value.Duration(text)
	case *bool:
		*target, err = value.Switch(text)
	case *netip.Addr:
		*target, err = value.Address(text)
	case *e90dtu.Channel:
		*target, err = parseChannel(text)
	case *e831.Content:
		err = setContent(target, text)
	case encoding.TextUnmarshaler:
		err = setText(target, text)
	default:
		err = setNumber(v, text, key)
	}
	return err
}

func setNumber(v reflect.Value, text, key string) error {
	_, unit := value.SplitKey(key)
	switch {
	case strings.HasSuffix(key, "baud"):
		unit = value.BitRate
	case strings.HasSuffix(key, "packet_length"):
		unit = value.Bytes
	}
	switch {
	case v.CanFloat():
		n, err := value.Number(text, unit)
		v.SetFloat(n)
		return err
	case v.CanUint():
		n, err := value.Count(text, unit, 0, 1<<v.Type().Bits()-1)
		v.SetUint(uint64(n))
		return err
	case v.CanInt():
		n, err := value.Count(text, unit, math.MinInt32, math.MaxInt32)
		v.SetInt(n)
		return err
	}
	return fmt.Errorf("a %v cannot be set", v.Type())
}

// parseChannel reads a radio's channel, or its frequency.
func parseChannel(text string) (e90dtu.Channel, error) {
	const belowTheBand = 400 // and above every channel
	frequency, err := value.Number(text, value.Megahertz)
	if frequency < belowTheBand && !strings.Contains(strings.ToLower(value.Plain(text)), "hz") {
		return value.Integer[e90dtu.Channel](text, math.MinInt32, math.MaxInt32)
	}
	if err != nil {
		return 0, err
	}
	return e90dtu.ChannelAt(units.Megahertz(frequency))
}

var (
	contentKind = regexp.MustCompile(`^(?i)\s*(text:|hex:|unknown\(|$)`)
	hexPairs    = regexp.MustCompile(`^(?i)\s*(0x)?([0-9a-f]{2}\s*)+$`)
)

// setContent takes content that names no kind for text, unless it could be hex.
func setContent(target *e831.Content, text string) error {
	switch text = value.Plain(text); {
	case contentKind.MatchString(text):
		text = strings.TrimLeft(text, " ")
	case hexPairs.MatchString(text):
		return fmt.Errorf("%q is ambiguous: write %q or %q", text, "text:"+text, "hex:"+strings.TrimPrefix(text, "0x"))
	case strings.ContainsFunc(text, unicode.IsControl):
		return fmt.Errorf(`%s has a control character: if that is meant, start with "text:"`, value.Quote(text))
	default:
		text = "text:" + text
	}
	return target.UnmarshalText([]byte(text))
}

// synonyms has the drivers' words for those that people also use. It lacks 0
// and 1, which could as well be a manual's codes.
var synonyms = map[string]string{
	"true": "on", "yes": "on", "enabled": "on", "enable": "on",
	"c": "celsius", "°c": "celsius", "ºc": "celsius", "℃": "celsius", "degc": "celsius",
	"f": "fahrenheit", "°f": "fahrenheit", "ºf": "fahrenheit", "℉": "fahrenheit", "degf": "fahrenheit",
	"30dbm": "high", "27dbm": "medium", "24dbm": "low", "21dbm": "very-low",
}

// setText tries text as it is, and then its other spellings.
func setText(target encoding.TextUnmarshaler, text string) error {
	err := target.UnmarshalText([]byte(text))
	if err == nil {
		return nil
	}
	plain := strings.TrimSpace(value.Plain(text))
	spellings := []string{plain, synonyms[strings.ToLower(strings.ReplaceAll(plain, " ", ""))]}
	if value.IsOff(text) {
		spellings = append(spellings, "off", "none")
	}
	if _, isAirspeed := target.(*e90dtu.Airspeed); isAirspeed {
		if rate, err := value.Count(text, value.BitRate, 1, math.MaxInt32); err == nil {
			spellings = append(spellings, strconv.FormatInt(rate, 10))
		}
	}
	for _, spelling := range spellings {
		if spelling != "" && target.UnmarshalText([]byte(spelling)) == nil {
			return nil
		}
	}
	return err
}
