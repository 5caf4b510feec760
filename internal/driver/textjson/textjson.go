// Package textjson is the JSON of the drivers' structs: durations are text, and
// a key that the struct lacks is an error.
//
// A struct opts in by calling these functions from its MarshalJSON and
// UnmarshalJSON. They see its own tagged fields only, so a nested struct opts
// in by itself.
package textjson

import (
	"bytes"
	"encoding/json"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
)

type field struct {
	key      string
	omitZero bool
	value    reflect.Value
}

func fields(s reflect.Value) []field {
	var list []field
	for i := range s.NumField() {
		key, options, _ := strings.Cut(s.Type().Field(i).Tag.Get("json"), ",")
		if key != "" && key != "-" {
			list = append(list, field{key: key, omitZero: strings.Contains(options, "omit"), value: s.Field(i)})
		}
	}
	return list
}

// Marshal returns the struct s as an object, in the order of its fields.
func Marshal[S any](s S) ([]byte, error) {
	var members []member
	for _, f := range fields(reflect.ValueOf(s)) {
		if f.omitZero && f.value.IsZero() {
			continue
		}
		value := f.value.Interface()
		if d, ok := value.(time.Duration); ok {
			value = d.String()
		}
		text, err := json.Marshal(value)
		if err != nil {
			return nil, errs.Invalidf("%s: %w", f.key, err)
		}
		members = append(members, member{f.key, text})
	}
	return object(members), nil
}

// Unmarshal sets the fields of s that data names, and leaves the others. On
// an error it changes nothing.
func Unmarshal[S any](data []byte, s *S) error {
	var members map[string]json.RawMessage
	if err := json.Unmarshal(data, &members); err != nil {
		return errs.Invalidf("want a JSON object: %w", err)
	}
	result := *s
	list := fields(reflect.ValueOf(&result).Elem())
	named := make([]string, len(list))
	for _, key := range slices.Sorted(maps.Keys(members)) {
		i := slices.IndexFunc(list, func(f field) bool { return strings.EqualFold(f.key, key) })
		if i < 0 {
			return errs.Invalidf("unknown key %q", key)
		}
		if named[i] != "" {
			return errs.Invalidf("%q and %q are the same key", named[i], key)
		}
		named[i] = key
		unshare(list[i].value)
		if err := set(list[i].value, members[key]); err != nil {
			return errs.Invalidf("%s: %w", key, err)
		}
	}
	*s = result
	return nil
}

// unshare gives a pointer or slice a copy of what it holds. encoding/json
// writes through both, which would change every copy of the struct.
func unshare(value reflect.Value) {
	switch kind := value.Kind(); {
	case kind == reflect.Pointer && !value.IsNil():
		own := reflect.New(value.Type().Elem())
		own.Elem().Set(value.Elem())
		value.Set(own)
	case kind == reflect.Slice:
		value.SetZero() // a list is replaced whole
	}
}

func set(value reflect.Value, text json.RawMessage) error {
	d, isDuration := value.Addr().Interface().(*time.Duration)
	if !isDuration || string(text) == "null" {
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.DisallowUnknownFields()
		return decoder.Decode(value.Addr().Interface())
	}
	var spelled string
	err := json.Unmarshal(text, &spelled)
	if err == nil {
		*d, err = time.ParseDuration(spelled)
	}
	if err != nil {
		return errs.Invalidf(`%s is not a duration such as "1.5s"`, text)
	}
	return nil
}
