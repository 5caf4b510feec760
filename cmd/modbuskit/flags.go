package main

import (
	"encoding"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
)

// An option is the value of a flag, and whether it was given.
type option[T any] struct {
	value T
	given bool
	text  string // as typed
	parse func(string) (T, error)
}

// define adds the flag to cmd, and to the commands under it. A word of usage in
// backquotes names the value in the help.
func (o *option[T]) define(cmd *cobra.Command, name, usage string, parse func(string) (T, error)) {
	o.parse = parse
	if cmd.HasSubCommands() {
		cmd.PersistentFlags().Var(o, name, usage)
	} else {
		cmd.Flags().Var(o, name, usage)
	}
}

// Set refuses a second value, where the last would win in silence.
func (o *option[T]) Set(text string) (err error) {
	if o.given && text != o.text {
		return fmt.Errorf("it is given twice, as %s and %s", value.Quote(o.text), value.Quote(text))
	}
	o.value, err = o.parse(text)
	o.given, o.text = true, text
	return err
}

func (o *option[T]) String() string { return "" }
func (o *option[T]) Type() string   { return "VALUE" }

// or returns the value, or fallback if the flag was not given.
func (o *option[T]) or(fallback T) T {
	if o.given {
		return o.value
	}
	return fallback
}

// imply sets the value as if the flag had been given.
func (o *option[T]) imply(v T) { o.value, o.given = v, true }

func verbatim(text string) (string, error) { return text, nil }

func integer[T value.Whole](least, most T) func(string) (T, error) {
	return func(text string) (T, error) { return value.Integer(text, least, most) }
}

func quantity[T ~float64](unit value.Unit) func(string) (T, error) {
	return func(text string) (T, error) {
		n, err := value.Number(text, unit)
		if n < 0 {
			err = fmt.Errorf("%s is negative", value.Quote(text))
		}
		return T(n), err
	}
}

func duration(text string) (time.Duration, error) {
	d, err := value.Duration(text)
	if err == nil && (d < time.Millisecond || d > 24*time.Hour) {
		err = fmt.Errorf("%s is outside 1ms to 24h", value.Quote(text))
	}
	return d, err
}

func list(unit value.Unit, least, most int64) func(string) ([]int, error) {
	return func(text string) ([]int, error) { return value.List(text, unit, least, most) }
}

// named reads a type of the library that has a text form.
func named[T any, P interface {
	*T
	encoding.TextUnmarshaler
}](text string) (v T, err error) {
	err = P(&v).UnmarshalText([]byte(strings.TrimSpace(value.Plain(value.Unquoted(text)))))
	return v, err
}

// argument parses a word of the command line, and names it if that fails.
func argument[T any](name, text string, parse func(string) (T, error)) (T, error) {
	v, err := parse(text)
	if err != nil {
		err = fmt.Errorf("%s: %w", name, err)
	}
	return v, err
}

// onOff is stricter than a file: in "relay 1 0", which is the channel?
func onOff(text string) (bool, error) {
	word, err := value.Choice(text, "on", "off")
	return word == "on", err
}

func onOffWord(on bool) string {
	if on {
		return "on"
	}
	return "off"
}
