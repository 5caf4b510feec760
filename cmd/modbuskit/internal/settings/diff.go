package settings

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"
)

// A Change is one setting that differs, with both values as JSON.
type Change struct {
	Key string          `json:"key"` // such as "tuning.channel"
	Old json.RawMessage `json:"old"`
	New json.RawMessage `json:"new"`
}

// Changes is a list of changes, in the order of their struct.
type Changes []Change

// Under returns the keys that are path, or inside it.
func (changes Changes) Under(path string) []string {
	var keys []string
	for _, c := range changes {
		if path == "" || c.Key == path || strings.HasPrefix(c.Key, path+".") {
			keys = append(keys, c.Key)
		}
	}
	return keys
}

// Diff returns what differs between two structs. It is never nil.
func Diff[C any](before, after C) (Changes, error) {
	changes := Changes{}
	old, wanted := reflect.ValueOf(&before).Elem(), reflect.ValueOf(&after).Elem()
	for _, at := range leaves(place{Type: old.Type()}) {
		c := Change{Key: at.path}
		var err error
		if c.Old, err = show(old, at); err == nil {
			c.New, err = show(wanted, at)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", at.path, err)
		}
		if !bytes.Equal(c.Old, c.New) {
			changes = append(changes, c)
		}
	}
	return changes, nil
}

// Keys returns every key of C, with dots for those inside an object.
func Keys[C any]() []string {
	var keys []string
	for _, at := range leaves(place{Type: reflect.TypeFor[C]()}) {
		keys = append(keys, at.path)
	}
	return keys
}

func leaves(at place) []place {
	if at.Type == unknownKeysType {
		return nil
	}
	if !hasKeys(at.Type) {
		return []place{at}
	}
	var all []place
	for _, key := range keysOf(at.Type) {
		inner, _ := at.find(key)
		all = slices.Concat(all, leaves(inner))
	}
	return all
}

func show(target reflect.Value, at place) (json.RawMessage, error) {
	if isUnknown(*unknownIn(target), at.path) {
		return json.RawMessage(`"unknown"`), nil
	}
	return marshal(target.FieldByIndex(at.field))
}

func marshal(v reflect.Value) (json.RawMessage, error) {
	if d, ok := v.Interface().(time.Duration); ok {
		return json.Marshal(d.String())
	}
	return json.Marshal(v.Interface())
}
