package console

import (
	"encoding/json"
	"strconv"
	"strings"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/document"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
)

// A Field is one value of a result.
type Field struct {
	Key, Value  string // for programs, such as "voltage_v" and "12"; no Value if there is none
	Label, Text string // for people, such as "voltage" and "12 V"
	IsNumber    bool

	parts []Field // of a list of measurements
}

// A fielder is a result that has other fields than those of its JSON.
type fielder interface{ Fields() []Field }

func fieldsOf[V any](v V) ([]Field, error) {
	if f, ok := any(v).(fielder); ok {
		return f.Fields(), nil
	}
	data, err := json.Marshal(v)
	if err != nil {
		return nil, err
	}
	root, err := document.Parse(string(data))
	return flatten("", root), err
}

// measurementsOf is fieldsOf with a field for each of a list of measurements.
func measurementsOf[V any](v V) (all []Field, err error) {
	fields, err := fieldsOf(v)
	for _, f := range fields {
		if f.parts == nil {
			all = append(all, f)
		}
		all = append(all, f.parts...)
	}
	return all, err
}

func flatten(prefix string, object document.Node) []Field {
	var fields []Field
	for _, member := range object.Items {
		if key := prefix + member.Key; member.Kind == document.Object {
			fields = append(fields, flatten(key+".", member)...)
		} else {
			fields = append(fields, newField(key, member))
		}
	}
	return fields
}

var keyBreaks = strings.NewReplacer("_", " ", ".", " ")

func newField(key string, n document.Node) Field {
	name, unit := value.SplitKey(key)
	f := Field{Key: key, Label: keyBreaks.Replace(name), Value: n.Text, Text: n.Text}
	switch {
	case n.Kind == document.Null || n.Text == "" && len(n.Items) == 0:
		f.Value, f.Text = "", "none"
	case n.Kind != document.Scalar:
		var values, texts []string
		for i, item := range n.Items {
			part := newField(key+"."+strconv.Itoa(i+1), item)
			values, texts = append(values, part.Value), append(texts, part.Text)
			if key == "counters" { // the other lists are sets of channels, or vary in length
				f.parts = append(f.parts, part)
			}
		}
		f.Value, f.Text = strings.Join(values, " "), strings.Join(texts, " ")
	case !n.Bare:
	case n.Text == "true":
		f.Text = "yes"
	case n.Text == "false":
		f.Text = "no"
	default:
		f.Text, f.IsNumber = strings.TrimSpace(n.Text+" "+unit.Symbol), true
	}
	return f
}
