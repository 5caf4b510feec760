package settings

import (
	"reflect"
	"strings"

	"github.com/modbuskit/modbuskit/modbus"
)

var unknownKeysType = reflect.TypeFor[modbus.UnknownKeys]()

// unknownIn returns the list of the settings that a struct holds as unknown. A
// struct without one gets an empty one.
func unknownIn(target reflect.Value) *modbus.UnknownKeys {
	for i := range target.NumField() {
		if field := target.Field(i); field.Type() == unknownKeysType {
			return field.Addr().Interface().(*modbus.UnknownKeys)
		}
	}
	return new(modbus.UnknownKeys)
}

// covers reports whether a listed setting, such as "network.ip" or
// "polling.entries[3]", is key, holds it or is an entry of it.
func covers(listed, key string) bool {
	return listed == key || strings.HasPrefix(key, listed+".") || strings.HasPrefix(listed, key+"[")
}

// relist takes a key that has been given a value off the list. Only those of its
// entries that were saved as unknown are listed still: theirs are no values.
func relist(list, saved modbus.UnknownKeys, key string) modbus.UnknownKeys {
	for listed := range strings.FieldsSeq(list.String() + " " + saved.String()) {
		if covers(listed, key) {
			list = list.With(listed, saved.Has(listed) && strings.HasSuffix(listed, "]"))
		}
	}
	return list
}

// isUnknown reports whether all of key's value is unknown.
func isUnknown(list modbus.UnknownKeys, key string) bool {
	for listed := range strings.FieldsSeq(list.String()) {
		if covers(listed, key) && !strings.HasSuffix(listed, "]") {
			return true
		}
	}
	return false
}
