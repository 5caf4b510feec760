package regmap_test

import (
	"fmt"
	"testing"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
)

type panel struct {
	Lamp struct {
		On bool `json:"on"`
	} `json:"lamp"`
	Sizes   [2]int             `json:"sizes"`
	Unknown modbus.UnknownKeys `json:"unknown,omitzero"`
}

var panelTable = regmap.Table[panel]{
	regmap.Bind(regmap.At(0, "lamp.on", regmap.Bool()), func(p *panel) *bool { return &p.Lamp.On }),
	regmap.Bind(regmap.At(1, "sizes[0]", regmap.OneOf(0, 8)), func(p *panel) *int { return &p.Sizes[0] }),
	regmap.Bind(regmap.At(2, "sizes[1]", regmap.OneOf(0, 8)), func(p *panel) *int { return &p.Sizes[1] }),
}.OrUnknown(func(p *panel) *modbus.UnknownKeys { return &p.Unknown })

func TestOrUnknown(t *testing.T) {
	const saved = `{"lamp":{},"sizes":[8,0],"unknown":"lamp.on sizes[1]"}`
	odd, err := panelTable.Decode(regmap.Image{0: 2, 1: 1, 2: 0xFFFF})
	expect.OK(t, err)
	data, err := panelTable.Marshal(odd)
	expect.Value(t, saved)(string(data), err)
	var back panel
	err = panelTable.Unmarshal(data, &back)
	expect.Value(t, odd)(back, err)

	sound := panel{Sizes: [2]int{8, 8}}
	file := func(text string) func(*panel) {
		return func(p *panel) { expect.OK(t, panelTable.Unmarshal([]byte(text), p)) }
	}
	for i, tt := range []struct {
		held panel
		edit func(*panel)
		want string
	}{
		{odd, file(saved), "[]"},
		{sound, file(saved), "[]"},
		{odd, file(`{"unknown":""}`), "[]"},
		{odd, file(`{"lamp":{"on":null}}`), "[]"},
		{odd, file(`{"lamp":{"on":true},"unknown":"lamp.on"}`), "[{lamp.on 0 [1]}]"},
		{odd, file(`{"sizes":[8,0]}`), "[{sizes[1] 2 [0]}]"},
		{odd, file(`{"sizes":[8,8],"unknown":"sizes[1]"}`), "[{sizes[1] 2 [1]}]"},
		{odd, func(p *panel) { p.Sizes[0] = 0 }, "[{sizes[0] 1 [0]}]"},
		{odd, func(p *panel) { p.Lamp.On = false }, "[{lamp.on 0 [0]}]"},
		{odd, func(p *panel) { p.Unknown = p.Unknown.With("lamp.on", false) }, "[{lamp.on 0 [1]}]"},
		{odd, func(p *panel) { p.Sizes[1] = 3 }, "sizes[1]: 3 is not one of 0, 8"},
	} {
		edited := tt.held
		tt.edit(&edited)
		writes, err := panelTable.Changes(tt.held, edited)
		if got := outcome(writes, err, modbus.ErrInvalid); got != tt.want {
			t.Errorf("edit %d: got %s, want %s", i, got, tt.want)
		}
	}

	odd.Lamp.On = false
	data, err = panelTable.Marshal(odd)
	expect.Value(t, `{"lamp":{"on":false},"sizes":[8,0],"unknown":"sizes[1]"}`)(string(data), err)
	_, err = panelTable.Decode(regmap.Image{})
	expect.Value(t, "lamp.on: register 0x0000 has not been read")(fmt.Sprint(err), nil)
}
