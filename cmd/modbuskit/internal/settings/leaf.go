package settings

import (
	"encoding"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strings"
	"time"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/document"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
	"github.com/modbuskit/modbuskit/e831"
)

// leaf returns n as the value for a field that is replaced whole.
func (c *compiler) leaf(n document.Node, at place) reflect.Value {
	v := reflect.New(at.Type).Elem()
	channels, isChannels := v.Addr().Interface().(*e831.ChannelSet)
	var err error
	switch isList := isChannels || at.Kind() == reflect.Array; {
	case n.Kind == document.Null:
		err = errors.New("null is no value: to keep a setting, leave its key out")
	case isList && n.Kind != document.List:
		err = errors.New("want a list in square brackets")
	case isChannels:
		err = setChannels(channels, n.Items)
	case isList:
		err = c.setEntries(v, n.Items, at)
	case n.Kind != document.Scalar:
		err = errors.New("want a single value")
	default:
		_, unit := value.SplitKey(at.path)
		err = setScalar(v, n.Text, unit)
	}
	if err != nil {
		c.fail(n, at, err)
	}
	return v
}

func setChannels(set *e831.ChannelSet, items []document.Node) error {
	for _, item := range items {
		if item.Kind != document.Scalar {
			return errors.New("want a list of channels, such as [1, 3]")
		}
		channel, err := value.Integer(item.Text, 1, e831.NumChannels)
		if err != nil {
			return err
		}
		*set = set.With(int(channel), true)
	}
	return nil
}

// setEntries fills an array of structs from its start.
func (c *compiler) setEntries(array reflect.Value, items []document.Node, at place) error {
	if len(items) > array.Len() {
		return fmt.Errorf("%d entries are more than the %d that fit", len(items), array.Len())
	}
	for i, item := range items {
		assign(array.Index(i), c.object(item, place{Type: at.Elem(), path: fmt.Sprintf("%s[%d]", at.path, i)}))
	}
	return nil
}

func setScalar(v reflect.Value, text string, unit value.Unit) (err error) {
	switch target := v.Addr().Interface().(type) {
	case *time.Duration:
		*target, err = value.Duration(text)
		return err
	case *bool:
		*target, err = value.Switch(text)
		return err
	case encoding.TextUnmarshaler:
		return setText(target, text)
	}
	switch {
	case v.CanFloat():
		n, err := value.Number(text, unit)
		v.SetFloat(n)
		return err
	case v.CanUint():
		n, err := value.Integer(text, 0, 1<<v.Type().Bits()-1)
		v.SetUint(uint64(n))
		return err
	case v.CanInt():
		n, err := value.Integer(text, math.MinInt32, math.MaxInt32)
		v.SetInt(n)
		return err
	}
	return fmt.Errorf("a %v cannot be set", v.Type())
}

// setText tries text as it is first, because its spaces may be content.
func setText(target encoding.TextUnmarshaler, text string) error {
	const longest = 256 // far above any setting; it keeps messages short
	if len(text) > longest {
		return fmt.Errorf("%s is too long", value.Quote(text))
	}
	err := target.UnmarshalText([]byte(text))
	if err == nil {
		return nil
	}
	trimmed := strings.TrimSpace(text)
	spellings := []string{trimmed, strings.Replace(trimmed, ",", ".", 1)} // "2,4kbps"

	// Not 0 and 1, which could as well be a manual's codes.
	if word, ok := map[string]string{"true": "on", "false": "off"}[strings.ToLower(trimmed)]; ok {
		spellings = append(spellings, word)
	}
	for _, spelling := range spellings {
		if spelling != "" && target.UnmarshalText([]byte(spelling)) == nil {
			return nil
		}
	}
	return err
}
