package regmap

import (
	"errors"
	"strings"

	"github.com/modbuskit/modbuskit/internal/driver/textjson"
	"github.com/modbuskit/modbuskit/modbus"
)

// OrUnknown returns t with the rule of [modbus.UnknownKeys]: a value that its
// codec refuses no longer fails Decode, but is listed where in points. Changes
// leaves it alone until an edit overwrites it. Each register's Name must be its
// path in C's JSON, and C needs three things:
//
//	Unknown modbus.UnknownKeys `json:"unknown,omitzero"`
//
//	func (c Config) MarshalJSON() ([]byte, error)     { return configTable.Marshal(c) }
//	func (c *Config) UnmarshalJSON(data []byte) error { return configTable.Unmarshal(data, c) }
//
// Code that acts on a field, as a guard does, must ask the list first or be
// safe with the stand-in. A call that returns only a part of C has no list to
// return, so it keeps a plain table, and fails.
//
// A type that has room for the code, as an enum has, needs none of this: its
// codec decodes anything, and refuses to encode what it does not know.
func (t Table[C]) OrUnknown(in func(*C) *modbus.UnknownKeys) Table[C] {
	tolerant := make(Table[C], len(t))
	for i, f := range t {
		tolerant[i] = f.OrUnknown(in)
	}
	return tolerant
}

// OrUnknown is [Table.OrUnknown] for one field.
func (f Field[C]) OrUnknown(in func(*C) *modbus.UnknownKeys) Field[C] {
	plain := f
	f.unknown = in
	f.decode = func(image Image, c *C) error {
		err := plain.decode(image, c)
		if errors.Is(err, modbus.ErrBadReply) {
			f.forget(c)
			return nil
		}
		return err
	}
	f.change = func(before, after *C) (Write, bool, error) {
		switch {
		case f.isUnknown(after):
			return Write{}, false, nil
		case f.isUnknown(before):
			w, err := f.prepare(after)
			if err != nil && f.holdsStandIn(after) { // no value, and so no change
				return Write{}, false, nil
			}
			return w, err == nil, err
		}
		return plain.change(before, after)
	}
	return f
}

// StandIn returns r with v as what its field holds while it is unknown. Choose
// a value that cannot be written, or failing that the one that it is safest to
// believe: an edit that assigns only the stand-in writes nothing.
func (r Register[V]) StandIn(v V) Register[V] {
	r.standIn = v
	return r
}

// usualStandIn takes a switch to be on, so that switching it off always writes.
func usualStandIn[V any]() (v V) {
	if on, isSwitch := any(&v).(*bool); isSwitch {
		*on = true
	}
	return v
}

// Marshal is [textjson.Marshal] without the stand-ins. Only an entry of a list,
// such as "polling.entries[3]", keeps its place.
func (t Table[C]) Marshal(c C) ([]byte, error) {
	var omitted []string
	for _, f := range t {
		if f.isUnknown(&c) {
			omitted = append(omitted, f.name)
		} else {
			f.list(&c, false) // it may have been overwritten
		}
	}
	data, err := textjson.Marshal(c)
	for _, path := range omitted {
		data = textjson.Omit(data, path)
	}
	return data, err
}

// Unmarshal is [textjson.Unmarshal], where a setting that data gives is no
// longer unknown, and one that it only lists becomes so.
func (t Table[C]) Unmarshal(data []byte, c *C) error {
	before := *c
	var alone C
	if err := textjson.Unmarshal(data, &alone); err != nil {
		return err
	}
	if err := textjson.Unmarshal(data, c); err != nil {
		return err
	}
	for _, f := range t {
		path, _, isEntry := strings.Cut(f.name, "[")
		switch {
		case textjson.Has(data, path):
			f.list(c, isEntry && f.isListed(&alone))
		case f.isListed(&alone), f.isUnknown(&before):
			f.forget(c)
		}
	}
	return nil
}

func (f Field[C]) isListed(c *C) bool { return f.unknown != nil && f.unknown(c).Has(f.name) }

// isUnknown reports whether f is listed in c, and has not been overwritten since.
func (f Field[C]) isUnknown(c *C) bool { return f.isListed(c) && f.holdsStandIn(c) }

func (f Field[C]) list(c *C, listed bool) {
	if f.unknown != nil {
		*f.unknown(c) = f.unknown(c).With(f.name, listed)
	}
}

func (f Field[C]) forget(c *C) {
	f.setStandIn(c)
	f.list(c, true)
}
