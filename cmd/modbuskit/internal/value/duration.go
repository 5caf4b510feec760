package value

import (
	"fmt"
	"regexp"
	"strings"
	"time"
)

var durationPart = regexp.MustCompile(`^([0-9.,]*[0-9])\s*(\pL+)\s*`)

var timeUnits = map[string]string{
	"ms": "ms", "msec": "ms", "millisecond": "ms", "milliseconds": "ms", "毫秒": "ms",
	"s": "s", "sec": "s", "secs": "s", "second": "s", "seconds": "s", "秒": "s",
	"m": "m", "min": "m", "mins": "m", "minute": "m", "minutes": "m", "分钟": "m",
	"h": "h", "hr": "h", "hrs": "h", "hour": "h", "hours": "h", "小时": "h",
}

// Duration reads text such as "500ms", "1,5 s", "2 min" or "1h30m". Only zero
// can do without a unit.
func Duration(text string) (time.Duration, error) {
	rest := tidy(text)
	if n, err := Number(rest, Unit{}); err == nil {
		if n != 0 {
			return 0, fmt.Errorf("%s needs a unit: ms, s, m or h", Quote(text))
		}
		return 0, nil
	}
	var spelled strings.Builder
	last := time.Duration(0)
	for rest != "" || last == 0 {
		part := durationPart.FindStringSubmatch(rest)
		if part == nil || timeUnits[part[2]] == "" {
			return 0, notDuration(text)
		}
		unit := timeUnits[part[2]]
		size, _ := time.ParseDuration("1" + unit)
		if last != 0 && size >= last { // "1m 5m" is a slip, and no sum
			return 0, notDuration(text)
		}
		digits, err := pointed(part[1], unit == "ms")
		if err != nil {
			return 0, fmt.Errorf("%s %w", Quote(text), err)
		}
		spelled.WriteString(digits + unit)
		rest, last = rest[len(part[0]):], size
	}
	d, err := time.ParseDuration(spelled.String())
	if err != nil {
		return 0, fmt.Errorf("%s is too long", Quote(text))
	}
	return d, nil
}

func notDuration(text string) error {
	return fmt.Errorf("%s is not a time such as 500ms, 2s or 1h30m", Quote(text))
}
