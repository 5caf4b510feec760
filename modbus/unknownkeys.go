package modbus

import (
	"slices"
	"strings"
)

// UnknownKeys lists the settings for which a device holds something that its
// driver cannot decode, as erased memory does. A setting goes by its JSON key,
// such as "network.cloud". The zero value is empty, and lists compare with ==.
// An enum is never listed, since it shows such a code itself, as "unknown(9)".
//
// The field of a listed setting holds a stand-in, which JSON leaves out and no
// update writes. That is true for a switch, which may be on, and zero for
// anything else unless its field says otherwise. To overwrite the setting, give
// the field another value, or name it in JSON. To write the very value of the
// stand-in, take the key off the list as well:
//
//	c.Network.Cloud, c.Unknown = true, c.Unknown.With("network.cloud", false)
type UnknownKeys struct {
	keys string // sorted, with a space between them
}

// Has reports whether key is listed.
func (u UnknownKeys) Has(key string) bool { return slices.Contains(strings.Fields(u.keys), key) }

// With returns u with key listed or not.
func (u UnknownKeys) With(key string, listed bool) UnknownKeys {
	if listed {
		return unknownKeysOf(u.keys + " " + key)
	}
	others := slices.DeleteFunc(strings.Fields(u.keys), func(k string) bool { return k == key })
	return UnknownKeys{strings.Join(others, " ")}
}

// Equal is ==, for packages such as go-cmp that compare a configuration by its fields.
func (u UnknownKeys) Equal(other UnknownKeys) bool { return u == other }

// String returns the keys with a space between them.
func (u UnknownKeys) String() string { return u.keys }

// MarshalText returns the text of String.
func (u UnknownKeys) MarshalText() ([]byte, error) { return []byte(u.keys), nil }

// UnmarshalText accepts the text of String, in any order.
func (u *UnknownKeys) UnmarshalText(text []byte) error {
	*u = unknownKeysOf(string(text))
	return nil
}

func unknownKeysOf(text string) UnknownKeys {
	return UnknownKeys{strings.Join(slices.Compact(slices.Sorted(strings.FieldsSeq(text))), " ")}
}
