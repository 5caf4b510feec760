package console

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/document"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
)

// Result prints v if JSON was asked for, and else the lines.
func Result[V any](c *Console, v V, lines ...string) error {
	if !c.JSON {
		return c.Lines(lines...)
	}
	return File(c, v)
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
		width = max(width, len(f.label))
	}
	var lines []string
	for _, f := range fields {
		lines = append(lines, fmt.Sprintf("%-*s  %s", width, f.label, f.text))
	}
	return Result(c, v, lines...)
}

// Record prints a struct of a stream, on one line that starts with the time.
func Record[V any](c *Console, at time.Time, v V) error {
	if c.JSON {
		data, err := json.Marshal(v)
		if err != nil {
			return err
		}
		return File(c, json.RawMessage(fmt.Sprintf(`{"time":%q,%s`, at.Format("2006-01-02T15:04:05.000Z07:00"), data[1:])))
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
		parts = append(parts, f.label+" "+f.text)
	}
	return c.Lines(line + strings.Join(parts, ", "))
}

type field struct{ label, text string }

// fieldsOf words v's JSON for people: "voltage_v": 12 is voltage, and 12 V.
func fieldsOf[V any](v V) ([]field, error) {
	data, err := json.Marshal(v)
	if err != nil {
		return nil, err
	}
	root, err := document.Parse(string(data))
	return flatten("", root), err
}

func flatten(prefix string, object document.Node) []field {
	var fields []field
	for _, member := range object.Items {
		name, unit := value.SplitKey(member.Key)
		label := prefix + strings.ReplaceAll(name, "_", " ")
		if member.Kind == document.Object {
			fields = append(fields, flatten(label+" ", member)...)
		} else {
			fields = append(fields, field{label, word(member, unit)})
		}
	}
	return fields
}

func word(n document.Node, unit value.Unit) string {
	switch {
	case n.Kind == document.Null || n.Text == "" && len(n.Items) == 0:
		return "none"
	case n.Kind != document.Scalar:
		var words []string
		for _, item := range n.Items {
			words = append(words, word(item, unit))
		}
		return strings.Join(words, " ")
	case n.Bare && n.Text == "true":
		return "yes"
	case n.Bare && n.Text == "false":
		return "no"
	case unit.Symbol != "":
		return n.Text + " " + unit.Symbol
	}
	return n.Text
}
