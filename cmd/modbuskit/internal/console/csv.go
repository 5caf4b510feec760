package console

import (
	"reflect"
	"slices"
	"strings"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
)

// row prints v as CSV, after the leading fields, and the first time a header.
func row[V any](c *Console, v V, leading ...Field) error {
	fields, err := measurementsOf(v)
	if err != nil {
		return err
	}
	fields = append(leading, fields...)
	var lines string
	if c.columns == nil {
		for _, f := range fields {
			c.columns = append(c.columns, f.Key)
		}
		for _, key := range optionalKeys("", reflect.TypeFor[V](), false) {
			if !slices.Contains(c.columns, key) {
				c.columns = append(c.columns, key)
			}
		}
		lines = strings.Join(c.columns, ",") + "\n"
	}
	cells := make([]string, len(c.columns))
	for _, f := range fields {
		if i := slices.Index(c.columns, f.Key); i >= 0 {
			cells[i] = cell(f)
		}
	}
	if len(cells) == 1 && cells[0] == "" {
		cells[0] = `""` // readers skip an empty line
	}
	return c.write(c.out, lines+strings.Join(cells, ",")+"\n")
}

// optionalKeys returns the keys that the JSON of a struct may leave out. Later
// rows may need their columns.
func optionalKeys(prefix string, t reflect.Type, optional bool) (keys []string) {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if t.Kind() != reflect.Struct {
		if optional {
			keys = append(keys, strings.TrimSuffix(prefix, "."))
		}
		return keys
	}
	for _, f := range reflect.VisibleFields(t) {
		if key, options, _ := strings.Cut(f.Tag.Get("json"), ","); key != "" {
			keys = append(keys, optionalKeys(prefix+key+".", f.Type, optional || strings.HasPrefix(options, "omit"))...)
		}
	}
	return keys
}

// cell puts an apostrophe ahead of text that a spreadsheet would take for a
// formula. Those of some countries also start a cell after each semicolon.
func cell(f Field) string {
	if f.IsNumber {
		return f.Value
	}
	pieces := strings.Split(escape(f.Value), ";")
	for i, piece := range pieces {
		if strings.IndexAny(strings.TrimLeft(value.Plain(piece), ` "`), "=+-@") == 0 {
			pieces[i] = "'" + piece
		}
	}
	text := strings.Join(pieces, ";")
	if strings.ContainsAny(text, `,;"`) {
		return `"` + strings.ReplaceAll(text, `"`, `""`) + `"`
	}
	return text
}
