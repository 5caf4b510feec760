package e831_test

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
)

// erased returns a module whose n registers from first on hold 0xFFFF.
func erased(t *testing.T, first uint16, n int) (*e831.Device, *modbustest.Recorder) {
	memory := memoryCopy(t)
	memory.SetHoldingRegisters(first, slices.Repeat([]uint16{0xFFFF}, n)...)
	recorder := modbustest.NewRecorder(memory)
	return e831.New(recorder, 1), recorder
}

func applyJSON(text string) func(*e831.Config) error {
	return func(c *e831.Config) error { return json.Unmarshal([]byte(text), c) }
}

func TestAnErasedSettingIsShownKeptAndOverwritten(t *testing.T) {
	for _, tt := range []struct {
		first     uint16
		n         int
		shown     string
		overwrite string
		write     string
	}{
		{0x0054, 1, `"unknown":"power_on"`, `{"power_on":{"keep_last":false}}`, "06 00540000"},
		{0x0054, 1, `"pulse_time":"0s","network"`, `{"power_on":{"keep_last":true}}`, "06 00540040"},
		{0x006B, 7, `"unknown":"network.ip"`, `{"network":{"ip":{"dhcp":true}}}`, "10 006B00070E0001" + strings.Repeat("0000", 6)},
		{0x0095, 21, `"content":"unknown(0xFFFF)"`, `{"network":{"registration":{"content":"text:A"}}}`, "10 009500152A01014100" + strings.Repeat("0000", 19)},
		{0x00E9, 21, `"content":"unknown(0xFFFF)"`, `{"network":{"heartbeat":{"content":""}}}`, "10 00E900152A" + strings.Repeat("0000", 21)},
		{0x0149, 1, `"unknown":"network.clear_cache"`, `{"network":{"clear_cache":false}}`, "06 01490000"},
		{0x0161, 1, `"probes":30},"idle_restart"`, `{"Network":{"Cloud":true}}`, "06 01610001"},
	} {
		d, recorder := erased(t, tt.first, tt.n)
		held, err := d.ReadConfig(t.Context())
		expect.OK(t, err)
		saved, err := json.Marshal(held)
		if err != nil || !strings.Contains(string(saved), tt.shown) {
			t.Errorf("0x%04X: got %s, %v; want %s in it", tt.first, saved, err, tt.shown)
		}
		roundTripJSON(t, held, string(saved))

		expect.OK(t, d.UpdateConfig(t.Context(), applyJSON(string(saved))))
		expect.OK(t, d.UpdateConfig(t.Context(), edit(func(c *e831.Config) { c.PulseTime = time.Second })))
		expect.OK(t, d.UpdateConfig(t.Context(), applyJSON(tt.overwrite)))
		if got, want := writes(recorder), []string{"06 005203E8", tt.write}; !slices.Equal(got, want) {
			t.Errorf("0x%04X: wrote %q, want %q", tt.first, got, want)
		}
		if after, err := d.ReadConfig(t.Context()); err != nil || after.Unknown != (modbus.UnknownKeys{}) {
			t.Errorf("0x%04X: %q is still unknown, %v", tt.first, after.Unknown, err)
		}
	}
}

func TestAnErasedSettingCanBeGivenItsStandInValue(t *testing.T) {
	for want, change := range map[string]func(*e831.Config){
		"06 00540040": func(c *e831.Config) { c.PowerOn = e831.PowerOn{KeepLast: true} },
		"06 00540000": func(c *e831.Config) { c.PowerOn.KeepLast = false },
		"06 01610001": func(c *e831.Config) { c.Network.Cloud, c.Unknown = true, c.Unknown.With("network.cloud", false) },
	} {
		d, recorder := erased(t, 0x0050, 0x0120)
		expect.OK(t, d.UpdateConfig(t.Context(), edit(change)))
		expect.Value(t, want)(strings.Join(writes(recorder), ", "), nil)
	}
}

func TestAWhollyErasedModuleCanBeRestored(t *testing.T) {
	d, _ := erased(t, 0x0050, 0x0120)
	held, err := d.ReadConfig(t.Context())
	expect.Value(t, "network.clear_cache network.cloud network.ip power_on")(held.Unknown.String(), err)
	expect.Error(t, second(d.ReadPowerOn(t.Context())), modbus.ErrBadReply, "power_on")
	expect.OK(t, d.UpdateConfig(t.Context(), edit(func(c *e831.Config) { *c = changedConfig() })))
	expect.Value(t, changedConfig())(d.ReadConfig(t.Context()))
}

func TestWhatIsUnknownIsNotCopiedToAnotherModule(t *testing.T) {
	for first, want := range map[uint16]error{0x0054: nil, 0x006B: nil, 0x0161: nil, 0x0095: modbus.ErrInvalid} {
		source, _ := erased(t, first, 1)
		saved, err := source.ReadConfig(t.Context())
		expect.OK(t, err)
		d, recorder := erased(t, 0, 0)
		if err := d.UpdateConfig(t.Context(), edit(func(c *e831.Config) { *c = saved })); want != nil {
			expect.Error(t, err, want, "network.registration.content: unknown(0xFFFF) cannot be written")
		} else {
			expect.OK(t, err)
		}
		if got := writes(recorder); len(got) > 0 {
			t.Errorf("0x%04X: wrote %q", first, got)
		}
	}
}

func TestUnknownContentIsNotPutToUse(t *testing.T) {
	module, d := simulated()
	module.EraseContent()
	module.PowerCycle()
	for text, want := range map[string]string{
		`{"network":{"registration":{"mode":"content-on-connect"}}}`: "network.registration.content",
		`{"network":{"heartbeat":{"interval":"5s"}}}`:                "network.heartbeat.content",
	} {
		expect.Error(t, d.UpdateConfig(t.Context(), applyJSON(text)), modbus.ErrInvalid, want)
		c, err := d.ReadConfig(t.Context())
		expect.OK(t, err)
		c.Network.Registration.Mode = e831.RegistrationMACOnConnect
		expect.OK(t, applyJSON(text)(&c))
		expect.Error(t, second(c.Network.Identity(e831.MAC{1})), modbus.ErrInvalid, want+" is unknown(0xFFFF)")
	}
	for _, text := range []string{"unknown(0x0105)", "unknown(0xFFFF)x", "unknown(0x1FFFF)", "unknown()"} {
		expect.Error(t, new(e831.Content).UnmarshalText([]byte(text)), modbus.ErrInvalid, "does not start with")
	}
}
