package console

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"time"
)

// Result prints v if JSON or CSV was asked for, and else the lines.
func Result[V any](c *Console, v V, lines ...string) error {
	switch {
	case c.JSON:
		return File(c, v)
	case c.CSV:
		return row(c, v)
	}
	return c.Lines(lines...)
}

// File prints v as JSON in any case: indented, unless it is for a program.
func File[V any](c *Console, v V) error {
	var data bytes.Buffer
	encoder := json.NewEncoder(&data)
	encoder.SetEscapeHTML(false)
	if !c.JSON {
		encoder.SetIndent("", "  ")
	}
	if err := encoder.Encode(v); err != nil {
		return err
	}
	return c.write(c.out, escapeJSON(data.Bytes()))
}

// Table prints a struct, for people with a line for each field.
func Table[V any](c *Console, v V) error {
	fields, err := fieldsOf(v)
	if err != nil {
		return err
	}
	width := 0
	for _, f := range fields {
		width = max(width, len(f.Label))
	}
	var lines []string
	for _, f := range fields {
		lines = append(lines, fmt.Sprintf("%-*s  %s", width, f.Label, f.Text))
	}
	return Result(c, v, lines...)
}

// Record prints a struct of a stream, on one line that starts with the time.
func Record[V any](c *Console, at time.Time, v V) error {
	stamp := at.Format("2006-01-02T15:04:05.000Z07:00")
	if c.CSV {
		return row(c, v, Field{Key: "time", Value: stamp})
	}
	if c.JSON {
		data, err := json.Marshal(v)
		if err != nil {
			return err
		}
		return File(c, json.RawMessage(fmt.Sprintf(`{"time":%q,%s`, stamp, data[1:])))
	}
	line := at.Format(time.TimeOnly) + "  "
	if s, ok := any(v).(fmt.Stringer); ok {
		return c.Lines(line + s.String())
	}
	fields, err := fieldsOf(v)
	if err != nil {
		return err
	}
	var parts []string
	for _, f := range fields {
		parts = append(parts, f.Label+" "+f.Text)
	}
	return c.Lines(line + strings.Join(parts, ", "))
}
