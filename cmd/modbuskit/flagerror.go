package main

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
)

var flagStart = regexp.MustCompile(`^-+([a-z])([a-z]?)`)

// plainFlags mends flags that a word processor has set: it makes one long dash
// of "--", and a pasted no-break space does not part two words.
func plainFlags(args []string) []string {
	var mended []string
	for i, arg := range args {
		if arg == "--" {
			return append(mended, args[i:]...)
		}
		plain := value.Plain(arg)
		name, _, _ := strings.Cut(plain, "=")
		m := flagStart.FindStringSubmatch(plain)
		if m == nil || strings.HasPrefix(arg, name) && (name == plain || arg[len(name)] == '=') {
			mended = append(mended, arg)
			continue
		}
		if plain = "-" + strings.TrimLeft(plain, "-"); m[2] != "" {
			plain = "-" + plain
		}
		mended = append(mended, strings.Fields(plain)...)
	}
	return mended
}

// flagsElsewhere has the flags of other Modbus tools, and where their values go.
var flagsElsewhere = map[string]string{
	"baud baudrate baud-rate speed b":              `the rate goes in the link's URL, as in --link "rtu:///dev/ttyUSB0?baud=19200"; "serial set baud=19200" changes the device's`,
	"parity stopbits stop-bits databits data-bits": `the format goes in the link's URL, as in --link "rtu:///dev/ttyUSB0?parity=even&stopbits=2"`,
	"port device host ip url":                      "the port or host goes in --link, as in rtu:///dev/ttyUSB0, rtu://COM3 or tcp://10.0.0.7:502",
	"slave slave-id id address addr unit-id":       "the device's Modbus address goes in --unit",
}

var (
	badFlagValue   = regexp.MustCompile(`^invalid argument ".*" for "(--[a-z-]+)" flag$`)
	unknownFlag    = regexp.MustCompile(`^unknown (?:flag: --|shorthand flag: ')([a-z-]+)`)
	negativeNumber = regexp.MustCompile(`^unknown shorthand flag: '[0-9.]' in (.*)`)
)

func rewordFlagError(cmd *cobra.Command, err error) error {
	if cause := errors.Unwrap(err); cause != nil {
		if m := badFlagValue.FindStringSubmatch(strings.TrimSuffix(err.Error(), ": "+cause.Error())); m != nil {
			return fmt.Errorf("%s: %w", m[1], cause)
		}
	}
	if m := negativeNumber.FindStringSubmatch(err.Error()); m != nil {
		return fmt.Errorf("%s looks like a flag: put the flags first, and -- ahead of a negative number", m[1])
	}
	if m := unknownFlag.FindStringSubmatch(err.Error()); m != nil {
		if cmd.Flags().Lookup(m[1]+"s") != nil {
			return fmt.Errorf("%w: did you mean --%ss?", err, m[1])
		}
		for names, place := range flagsElsewhere {
			if slices.Contains(strings.Fields(names), m[1]) && cmd.Flags().Lookup("link") != nil {
				return fmt.Errorf("%w: %s", err, place)
			}
		}
	}
	return err
}
