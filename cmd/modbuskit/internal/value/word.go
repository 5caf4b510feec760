package value

import (
	"fmt"
	"slices"
	"strings"
)

// Switch reads on or off, true or false, yes or no, 1 or 0, enabled or disabled.
func Switch(text string) (bool, error) {
	switch tidy(text) {
	case "on", "true", "yes", "1", "enabled", "enable":
		return true, nil
	case "off", "false", "no", "0", "disabled", "disable":
		return false, nil
	}
	return false, fmt.Errorf("%s is not on or off, true or false", Quote(text))
}

// IsOff reports whether text is a word for a feature that is not in use.
func IsOff(text string) bool {
	return slices.Contains([]string{"off", "never", "none", "no", "false", "disabled", "disable", "unlimited", "no limit"}, tidy(text))
}

// Choice returns the one of words that text is, in any letter case.
func Choice(text string, words ...string) (string, error) {
	if word := tidy(text); slices.Contains(words, word) {
		return word, nil
	}
	return "", fmt.Errorf("%s is not one of %s", Quote(text), strings.Join(words, ", "))
}

// List reads counts of unit from least to most, such as "1,4" or "1-10,30". They
// keep their order, and none comes twice.
func List(text string, unit Unit, least, most int64) ([]int, error) {
	const longest = 256
	var list []int
	for item := range strings.SplitSeq(tidy(text), ",") {
		from, to, isRange := strings.Cut(item, "-")
		if !isRange {
			to = from
		}
		first, err := Count(from, unit, least, most)
		if err != nil {
			return nil, err
		}
		last, err := Count(to, unit, first, min(most, first+longest-1))
		if err != nil {
			return nil, err
		}
		for n := first; n <= last; n++ {
			if !slices.Contains(list, int(n)) {
				list = append(list, int(n))
			}
		}
		if len(list) > longest {
			return nil, fmt.Errorf("%s has more than %d numbers", Quote(text), longest)
		}
	}
	return list, nil
}
