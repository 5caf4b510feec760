package report

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

func toJSON[V any](t *testing.T, v V) string {
	t.Helper()
	data, err := json.Marshal(v)
	expect.OK(t, err)
	return string(data)
}

// noisy gives random values, lengths and failures.
func noisy(seed uint64) []quirk {
	random := rand.New(rand.NewPCG(seed, 0))
	sometimes := func(span) bool { return random.IntN(12) == 0 }
	return []quirk{
		editing(func(s span, data []byte) []byte {
			for range random.IntN(3) {
				data[random.IntN(len(data))] = byte(random.Uint32())
			}
			if sometimes(s) {
				return data[:random.IntN(len(data))]
			}
			return data
		}),
		failing(modbus.ErrTimeout, sometimes), failing(modbus.ErrBadReply, sometimes), failing(modbus.ExceptionIllegalAddress, sometimes),
	}
}

func TestACallThatWritesGetsNowhere(t *testing.T) {
	write := func(d *e831.Device, ctx context.Context) (bool, error) { return true, d.SetRelay(ctx, 1, true) }
	rec := &recorder{next: modbustest.NewScript(t)}
	_, err := method("SetRelay", e831.New, write).do(t.Context(), rec, 1)
	expect.Error(t, err, modbus.ErrNotSent, "withheld")
}

func TestCommandRegistersAreLeftAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, c := range []struct {
			kind  kind
			addrs []uint16
		}{
			{relays, []uint16{0x40, 0x67}},
			{radio, []uint16{0x7E9, 0x7EA}},
			{supply, []uint16{0x24, 0x25, 0x2F}},
			{supplyWith(Supply{Model: psu.SK120}, sim.PSUWithModelCode(0x1234)), []uint16{0x20, 0x21, 0x23, 0x25}},
		} {
			for _, read := range c.kind.reads(t) {
				if slices.ContainsFunc(c.addrs, func(addr uint16) bool { return read.covers(holding(addr, 1)) }) {
					t.Errorf("%s reads %v", c.kind.name, read)
				}
			}
		}
	})
}

// callByName does what the reader of a report does, and knows only its JSON.
func callByName(t *testing.T, device, name string, script modbus.Transport) (value string, failed bool) {
	name, rest, _ := strings.Cut(name, "(")
	method := map[string]reflect.Value{
		"e831": reflect.ValueOf(e831.New(script, 1)), "e90dtu": reflect.ValueOf(e90dtu.New(script, 1)),
		"ectds10": reflect.ValueOf(ectds10.New(script, 1)), "psu": reflect.ValueOf(psu.New(script, 1)),
	}[device].MethodByName(name)
	if !method.IsValid() {
		method = reflect.ValueOf(modbus.NewClient(script, 1)).MethodByName(name)
	}
	args := []reflect.Value{reflect.ValueOf(t.Context())}
	for text := range strings.FieldsSeq(rest) {
		var n int
		_, err := fmt.Sscanf(text, "%v", &n)
		expect.OK(t, err)
		args = append(args, reflect.ValueOf(n).Convert(method.Type().In(len(args))))
	}
	results := method.Call(args)
	if !results[1].IsNil() {
		return "", true
	}
	return toJSON(t, results[0].Interface()), false
}

func TestEveryCallReplaysFromJSON(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, k := range append(kinds, radioWith(sim.E90DTUSilentHoles()), radioWith(sim.E90DTUStrictReads())) {
			reports := []Report{k.report(t)}
			for seed := range uint64(25) {
				reports = append(reports, k.report(t, noisy(seed)...))
			}
			for _, made := range reports {
				var r Report
				expect.OK(t, json.Unmarshal([]byte(toJSON(t, made)), &r))
				for _, c := range r.Calls {
					var exchanges []modbustest.Exchange
					for _, e := range c.Exchanges {
						exchanges = append(exchanges, modbustest.RTU(e.Request, e.Reply))
					}
					value, failed := callByName(t, r.Device, c.Name, modbustest.NewScript(t, exchanges...))
					if value != string(c.Value) || failed != (c.Error != "") {
						t.Errorf("%s %s: the replay gives %q, and the report %q%s", r.Device, c.Name, value, c.Value, c.Error)
					}
				}
			}
		}
	})
}

func TestExchangesAreThoseOnTheLine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, k := range []kind{probe, radio, supply} { // they hold nothing private
			line := modbustest.NewRecorder(k.with(t))
			r, err := Run(t.Context(), line, 1, k.Device)
			expect.OK(t, err)
			var got, want []string
			for _, c := range r.Calls {
				for _, e := range c.Exchanges {
					if text := e.Request + " -> " + e.Reply; !slices.Contains(got, text) {
						got = append(got, text)
					}
				}
			}
			for _, e := range line.Exchanges() {
				want = append(want, e.String())
			}
			if !slices.Equal(got, want) {
				t.Errorf("%s: got %q, want %q", k.name, got, want)
			}
		}
	})
}

// The manual shows this test.
func TestReplay(t *testing.T) {
	script := modbustest.NewScript(t,
		modbustest.RTU("01 04 00 00 00 05 30 09", "01 04 0A 09 C4 00 00 05 85 03 09 02 C3 3F 6B"),
	)
	reading, err := ectds10.New(script, 1).Read(t.Context())
	if err != nil || reading.Conductivity != 1413 {
		t.Error(reading, err)
	}
}

// An owner has identifiers that differ from another's in every byte.
type owner byte

func (o owner) bytes(first byte, n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(o) + first + byte(i)
	}
	return b
}

func (o owner) mac() []byte    { return o.bytes(0x10, 6) }
func (o owner) serial() []byte { return o.bytes(0x20, 8) }

// ip has three digits in each part, so that the length of its text tells nothing.
func (o owner) ip(host byte) []byte { return append(o.bytes(0, 3), byte(o)+host) }

func (o owner) holdsIdentifiers(k kind) []quirk {
	if k.name == "psu" {
		return []quirk{holds(0x33, toWords(o.ip(9))...)}
	}
	return []quirk{
		holds(0x61, toWords(o.mac())...), holds(0x165, toWords(o.serial())...), holds(0x6C, toWords(o.ip(9))...), holds(0x70, toWords(o.ip(8))...),
		holds(0x79, toWords(append(o.ip(7), o.ip(6)...))...), holds(0x82, toWords(o.ip(5))...),
	}
}

func content(addr uint16, format byte, text string) quirk {
	return holdsText(addr, 21, string([]byte{format, byte(len(text))})+text)
}

// Two reports that are the same to the byte hold nothing of either owner, in any
// spelling or checksum.
func TestReportsOfTwoOwnersAreAlike(t *testing.T) {
	linkError := func(o owner) string { return fmt.Sprintf("%v sent % X", net.IP(o.ip(9)), o.mac()) }
	everySecond := func() func(span) bool { n := 0; return func(span) bool { n++; return n%2 == 0 } }
	for name, quirkOf := range map[string]func(o owner) quirk{
		"in their registers":       func(owner) quirk { return holds(0) },
		"a registration in hex":    func(o owner) quirk { return content(0x95, 1, hex.EncodeToString(o.mac())) },
		"a binary registration":    func(o owner) quirk { return content(0x95, 0, string(o.serial())) },
		"a heartbeat in decimal":   func(o owner) quirk { return content(0xE9, 1, net.IP(o.ip(9)).String()) },
		"after the factory's text": func(o owner) quirk { return content(0x95, 1, "regist msg"+string(o.mac()[4:])) },
		"left over in the padding": func(o owner) quirk { return holds(0xA0, toWords(o.mac())...) },
		"content of another form":  func(o owner) quirk { return holdsText(0xE9, 21, string(o.mac())) },
		"a host name":              func(o owner) quirk { return holdsText(0x82, 3, strings.Repeat(string(rune('a'+o%26)), 6)) },
		"a socket out of step":     func(o owner) quirk { return holds(0x81, toWords(append(o.ip(5), o.ip(4)...))...) },
		"addresses out of step":    func(o owner) quirk { return holds(0x6B, toWords(o.bytes(0, 14))...) },
		"in other registers":       func(o owner) quirk { return holds(0x14F, toWords(o.mac())...) },
		"in those, low byte first": func(o owner) quirk { return holds(0x14F, toWords(swapped(toWords(o.mac())))...) },
		"in replies that run on": func(o owner) quirk {
			return editing(func(_ span, data []byte) []byte { return append(data, o.mac()...) })
		},
		"in a bad reply": func(o owner) quirk {
			return failing(fmt.Errorf("%w: %s", modbus.ErrBadReply, linkError(o)), everySecond())
		},
		"in a timeout": func(o owner) quirk {
			return failing(fmt.Errorf("%w: %s", modbus.ErrTimeout, linkError(o)), everySecond())
		},
		"in any error": func(o owner) quirk { return failing(errors.New(linkError(o)), everySecond()) },
	} {
		synctest.Test(t, func(t *testing.T) {
			for _, device := range []kind{relays, supply} {
				for _, asked := range kinds { // all ship as unit 1, so the wrong one gets asked
					switch {
					case device.name == "psu" && !strings.HasPrefix(name, "in "): // the others are the module's settings
						continue
					case asked.private == nil && name == "in replies that run on": // a probe or radio has no address to add
						continue
					}
					printed := func(o owner) string {
						r := kind{asked.Device, device.simulate}.report(t, append(o.holdsIdentifiers(device), quirkOf(o))...)
						return toJSON(t, r) + strings.Join(r.Lines(), "\n")
					}
					if a, b := printed(0x81), printed(0xC3); a != b {
						t.Errorf("%s: the %s reports of two %s differ:\n%s\n%s", name, asked.name, device.name, a, b)
					}
				}
			}
		})
	}
}

func TestCommonAddressesSpoilNoOtherValue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const pulse = 500 // after a role of 1 and reports of 0, the bytes 01 00 00 01
		wantNone(t, "with DNS at 1.0.0.1", relays.report(t, holds(0x79, 0x0100, 0x0001), holds(0x52, pulse)), Contradicted)
		wantNone(t, "with an address of 0.0.0.5", supply.report(t, holds(0x33, 0, 5)), Contradicted)
	})
}

func TestRedactKeepsTheCauseAndNoPlace(t *testing.T) {
	opening := func(url string) error { _, err := transport.Open(url); return err }
	for _, c := range []struct {
		err  error
		want string
	}{
		{opening("secret.example:502"), "no scheme"},
		{opening("rtu+tcp://secret.example"), "needs a port"},
		{opening(`tcp://[secret::"1`), "is not like"},
		{opening("tcp://secret.example?baud=fast"), "baud"},
		{fmt.Errorf("%w: %w", modbus.ErrNotSent, &net.DNSError{Name: "secret.example"}), "host name was not found"},
		{&modbus.OpError{Device: "psu", Unit: 3, Op: "read info", Err: fmt.Errorf("%w: secret", modbus.ErrTimeout)}, "psu unit 3: read info: no reply"},
	} {
		if got := Redact(c.err); strings.Contains(got.Error(), "secret") || !strings.Contains(got.Error(), c.want) || !errors.Is(got, c.err) {
			t.Errorf("%v became %v, want %q", c.err, got, c.want)
		}
	}
}
