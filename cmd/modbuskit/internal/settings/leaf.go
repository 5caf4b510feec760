package settings

import (
	"errors"
	"fmt"
	"reflect"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/document"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
	"github.com/modbuskit/modbuskit/e831"
)

// leaf returns n as the value for a field that is replaced whole.
func (c *compiler) leaf(n document.Node, at place) reflect.Value {
	v := reflect.New(at.Type).Elem()
	channels, isChannels := v.Addr().Interface().(*e831.ChannelSet)
	var err error
	switch isList := at.Kind() == reflect.Array || at.Kind() == reflect.Slice; {
	case n.Kind == document.Null && (at.Kind() == reflect.Pointer || at.Kind() == reflect.Slice):
	case n.Kind == document.Null:
		err = errors.New("null is no value: to keep a setting, leave its key out")
	case at.Kind() == reflect.Pointer:
		v.Set(reflect.New(at.Elem()))
		assign(v.Elem(), c.object(n, place{Type: at.Elem(), path: at.path}))
	case isChannels:
		*channels, err = parseChannels(n)
	case isList && n.Kind != document.List:
		err = errors.New("want a list in square brackets")
	case isList:
		err = c.setEntries(v, n.Items, at)
	case n.Kind != document.Scalar:
		err = errors.New("want a single value")
	default:
		err = setScalar(v, n.Text, at.path)
	}
	if err != nil {
		c.fail(n, at, err)
	}
	return v
}

// parseChannels reads [1, 3], or text such as "1,3", "1-4", "all" or "none".
func parseChannels(n document.Node) (e831.ChannelSet, error) {
	items := n.Items
	if n.Kind != document.List {
		if _, err := value.Choice(n.Text, "all"); err == nil {
			return e831.AllChannels(), nil
		}
		if value.IsOff(n.Text) {
			return e831.Channels(), nil
		}
		items = []document.Node{n}
	}
	var all []int
	for _, item := range items {
		if item.Kind != document.Scalar {
			return e831.Channels(), errors.New("want a list of channels, such as [1, 3]")
		}
		channels, err := value.List(item.Text, value.Unit{}, 1, e831.NumChannels)
		if err != nil {
			return e831.Channels(), err
		}
		all = append(all, channels...)
	}
	return e831.Channels(all...), nil
}

// setEntries fills an array or a slice of structs from its start.
func (c *compiler) setEntries(array reflect.Value, items []document.Node, at place) error {
	if array.Kind() == reflect.Slice {
		array.Set(reflect.MakeSlice(at.Type, len(items), len(items)))
	}
	if len(items) > array.Len() {
		return fmt.Errorf("%d entries are more than the %d that fit", len(items), array.Len())
	}
	for i, item := range items {
		assign(array.Index(i), c.object(item, place{Type: at.Elem(), path: fmt.Sprintf("%s[%d]", at.path, i)}))
	}
	return nil
}
