package sim

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
)

func e831Hex(t *testing.T, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// e831Set writes registers of unit 1, which must accept them.
func e831Set(t *testing.T, e *E831, addr uint16, values ...uint16) {
	t.Helper()
	if err := modbus.NewClient(e.Network(), 1).WriteRegisters(t.Context(), addr, values); err != nil {
		t.Fatal(err)
	}
}

func e831SwitchOn(t *testing.T, e *E831, channels ...uint16) {
	t.Helper()
	for _, channel := range channels {
		if err := modbus.NewClient(e.Network(), 1).WriteCoil(t.Context(), 0x000F+channel, true); err != nil {
			t.Fatal(err)
		}
	}
}

func e831WantRelays(t *testing.T, e *E831, want ...int) {
	t.Helper()
	on := slices.DeleteFunc([]int{1, 2, 3, 4, 5, 6}, func(channel int) bool { return !e.Relay(channel) })
	if !slices.Equal(on, want) {
		t.Errorf("relays %v are on, want %v", on, want)
	}
}

// e831Overhear collects, in hex, what is sent unasked on bus.
func e831Overhear(bus *Bus) *[]string {
	var heard []string
	bus.tap(func(data []byte) { heard = append(heard, fmt.Sprintf("% X", data)) })
	return &heard
}

// e831Exchange sends request over a stream, and returns the reply in hex.
func e831Exchange(t *testing.T, bus *Bus, framing frame.Framing, request []byte) string {
	t.Helper()
	client, server := net.Pipe()
	defer client.Close()
	go (&session{bus: bus, conn: server, framing: framing}).run()
	_ = client.SetDeadline(time.Now().Add(time.Second))
	if _, err := client.Write(request); err != nil {
		t.Fatal(err)
	}
	reply, _ := io.ReadAll(client) // until the deadline
	return fmt.Sprintf("% X", reply)
}

func TestE831AnswersTheManualsFrames(t *testing.T) {
	const content = "00 28 41 42 43 68 23 67 AA 00 2A 00 30 00 00 00 00 00 00 00 00 00 00 00 00 11 00 22 00 33 00 44 00 12 33 23 11 10 1D 1C BB AA"
	// An empty reply is the request. The manual's TCP replies to function 16
	// repeat the request's length; these have the right one, 6.
	for _, tt := range []struct{ name, rtu, rtuReply, tcp, tcpReply string }{
		{"all relays", "01 0F 00 10 00 06 01 3F 1E 85", "01 0F 00 10 00 06 D4 0C", "", ""},
		{"read relays", "01 01 00 10 00 06 BD CD", "01 01 01 03 11 89", "06 01 01 00 10 00 06", "04 01 01 01 03"},
		{"one relay", "01 05 00 11 FF 00 DC 3F", "", "06 01 05 00 11 FF 00", ""},
		{"two relays", "01 0F 00 11 00 02 01 03 62 95", "01 0F 00 11 00 02 84 0F", "08 01 0F 00 11 00 02 01 03", "06 01 0F 00 11 00 02"},
		{"inputs", "01 02 00 10 00 06 F9 CD", "01 02 01 05 61 8B", "06 01 02 00 10 00 06", "04 01 02 01 05"},
		{"counters", "01 03 00 30 00 02 C4 04", "01 03 04 00 10 00 03 BB F7", "06 01 03 00 30 00 02", "07 01 03 04 00 10 00 03"},
		{"clear counters", "01 06 00 40 00 0A 08 19", "", "06 01 06 00 40 00 0A", ""},
		{"MAC", "01 03 00 61 00 03 54 15", "01 03 06 1A 00 1C C0 BB FF 16 53", "06 01 03 00 61 00 03", "09 01 03 06 1A 00 1C C0 BB FF"},
		{"serial number", "01 03 01 65 00 04 55 EA", "01 03 08 19 05 21 14 00 13 55 50 F9 AA", "06 01 03 01 65 00 04", "0B 01 03 08 19 05 21 14 00 13 55 50"},
		{"restart", "01 06 00 67 00 01 F9 D5", "", "06 01 06 00 67 00 01", ""},
		{"WAN", "01 10 00 6B 00 07 0E 00 00 C0 A8 04 65 FF FF FF 00 C0 A8 04 01 BE 17", "01 10 00 6B 00 07 F0 17",
			"15 01 10 00 6B 00 07 0E 00 00 C0 A8 04 65 FF FF FF 00 C0 A8 04 01", "06 01 10 00 6B 00 07"},
		{"DNS", "01 10 00 79 00 04 08 3D 8B 02 45 C0 A8 04 02 E0 50", "01 10 00 79 00 04 10 13",
			"0F 01 10 00 79 00 04 08 3D 8B 02 45 C0 A8 04 02", "06 01 10 00 79 00 04"},
		{"socket", "01 10 00 81 00 04 08 00 00 C0 A8 04 0A 22 B6 81 3B", "01 10 00 81 00 04 91 E2",
			"0F 01 10 00 81 00 04 08 00 00 C0 A8 04 0A 22 B6", "06 01 10 00 81 00 04"},
		{"registration mode", "01 06 00 91 00 00 D8 27", "", "06 01 06 00 91 00 00", ""},
		{"registration content", "01 10 00 95 00 15 2A " + content + " 1C 91", "01 10 00 95 00 15 11 EA",
			"31 01 10 00 95 00 15 2A " + content, "06 01 10 00 95 00 15"},
		{"heartbeat time", "01 06 01 41 01 AA 59 CD", "", "", ""},
		{"cache", "01 06 01 49 00 00 59 E0", "", "", ""},
		{"keep-alive", "01 10 01 4F 00 03 06 02 D1 02 D1 00 31 BD 3D", "01 10 01 4F 00 03 B0 23",
			"0D 01 10 01 4F 00 03 06 02 D1 02 D1 00 31", "06 01 10 01 4F 00 03"},
		{"local port", "01 06 01 5D 11 A1 D4 0C", "", "06 01 06 01 5D 11 A1", ""},
		{"cloud", "01 06 01 61 00 01 18 28", "", "06 01 06 01 61 00 01", ""},
		{"idle restart", "01 06 01 63 FF A0 39 A0", "", "06 01 06 01 63 FF A0", ""},
	} {
		t.Run(tt.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				e := NewE831(1)
				e831SwitchOn(t, e, 1, 2)
				for range 16 {
					e.Pulse(1)
				}
				for range 3 {
					e.Pulse(2)
				}
				e.SetInput(1, true)
				e.SetInput(3, true)
				check := func(bus *Bus, framing frame.Framing, header, request, want string) {
					if want == "" {
						want = request
					}
					if got := e831Exchange(t, bus, framing, e831Hex(t, header+request)); got != header+want {
						t.Errorf("%s\n got %s\nwant %s", header+request, got, header+want)
					}
				}
				check(NewBus(e), frame.RTU, "", tt.rtu, tt.rtuReply)
				check(e.Network(), frame.RTU, "", tt.rtu, tt.rtuReply)
				if tt.tcp != "" {
					check(e.Network(), frame.TCP, "00 01 00 00 00 ", tt.tcp, tt.tcpReply)
				}
			})
		})
	}
}

func TestE831SendsTheManualsReport(t *testing.T) {
	e := NewE831(1)
	e.SetAllInputs(1, 2, 6)
	e831Set(t, e, 0x0051, 2)
	heard := e831Overhear(e.Network())
	e.SetAllInputs(3, 6)
	e.SetAllInputs(3, 6)
	if want := []string{"AA BB 00 00 01 FF FF FF F1 7B"}; !slices.Equal(*heard, want) {
		t.Errorf("heard %q, want %q", *heard, want)
	}
}

func TestE831RefusesWhatTheManualDoesNotAllow(t *testing.T) {
	const function, address, value = modbus.ExceptionIllegalFunction, modbus.ExceptionIllegalAddress, modbus.ExceptionIllegalValue
	for _, tt := range []struct {
		name, pdu string
		want      modbus.Exception
	}{
		{"input registers", "04 0030 0001", function},
		{"coil below relay 1", "05 000F FF00", address},
		{"seven inputs", "02 0010 0007", address},
		{"seven counters", "03 0030 0007", address},
		{"write a counter", "06 0030 0000", address},
		{"read the clear register", "03 0040 0001", address},
		{"clear a seventh counter", "06 0040 0040", value},
		{"across the hole at 0x53", "03 0050 0005", address},
		{"unit 248", "06 004D 00F8", value},
		{"a good baud with a bad parity", "10 004E 0002 04 0004 0003", value},
		{"power-on 0x41", "06 0054 0041", value},
		{"MAC as 6 registers", "03 0061 0006", address},
		{"write the MAC", "10 0061 0003 06 0000 0000 0000", address},
		{"restart with 0", "06 0067 0000", value},
		{"start of the WAN block", "06 006B 0001", address},
		{"end of the DNS block", "10 007B 0002 04 0101 0101", address},
		{"41 bytes of content", "10 0095 0015 2A 0029" + strings.Repeat("00", 40), value},
		{"heartbeat every second", "06 0141 0001", value},
		{"one keep-alive probe", "10 014F 0003 06 000A 0005 0001", value},
		{"idle restart 59", "06 0163 003B", value},
		{"beyond the table", "03 FFFF 0001", address},
	} {
		e := NewE831(1)
		b := e831Hex(t, tt.pdu)
		if _, err := modbus.NewClient(e.Network(), 1).Call(t.Context(), modbus.Function(b[0]), b[1:]); !errors.Is(err, tt.want) {
			t.Errorf("%s: got %v, want %v", tt.name, err, tt.want)
		}
		if e.stored != NewE831(1).stored {
			t.Errorf("%s: a register changed", tt.name)
		}
	}
}

func TestE831PulseTimeReleasesRelays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := NewE831(1)
		e831Set(t, e, 0x0052, 299)
		e831SwitchOn(t, e, 6)
		e831Set(t, e, 0x0052, 500)
		e831SwitchOn(t, e, 1, 2)
		time.Sleep(499 * time.Millisecond)
		e831WantRelays(t, e, 1, 2, 6)
		e831SwitchOn(t, e, 2)
		time.Sleep(time.Millisecond)
		e831WantRelays(t, e, 2, 6)
		time.Sleep(time.Hour)
		e831WantRelays(t, e, 6)
	})
}

func TestE831PowerOnState(t *testing.T) {
	e := NewE831(1)
	e831SwitchOn(t, e, 3)
	e.PowerCycle()
	e831WantRelays(t, e, 3)

	e831Set(t, e, 0x0054, 0x3A)
	e831WantRelays(t, e, 3)
	e.PowerCycle()
	e831WantRelays(t, e, 2, 4, 5, 6)

	e831Set(t, e, 0x0052, 300)
	e.PowerCycle()
	e831WantRelays(t, e)
}

func TestE831CountsPulsesOfMoreThan10ms(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := NewE831(1)
		want := func(counts ...uint16) {
			t.Helper()
			got, err := modbus.NewClient(e.Network(), 1).ReadHoldingRegisters(t.Context(), 0x0030, 3)
			if err != nil || !slices.Equal(got, counts) {
				t.Errorf("counters are %v, %v; want %v", got, err, counts)
			}
		}
		for channel := 1; channel <= 3; channel++ {
			e.SetInput(channel, true)
		}
		time.Sleep(10 * time.Millisecond)
		e.SetInput(1, false)
		time.Sleep(time.Millisecond)
		e.SetInput(2, false)
		want(0, 1, 0)
		for range 65537 {
			e.Pulse(1)
		}
		want(1, 1, 0)
		e.PowerCycle()
		want(0, 0, 0)
	})
}

func TestE831ReportsToTheChosenPort(t *testing.T) {
	const report = "AA BB FF FF 01 FF FF FF F1 60"
	for _, tt := range []struct {
		code           uint16
		rs485, network []string
	}{{0, nil, nil}, {1, []string{report}, nil}, {2, nil, []string{report}}} {
		e := NewE831(1)
		rs485, network := e831Overhear(NewBus(e)), e831Overhear(e.Network())
		e831Set(t, e, 0x0050, 0, tt.code) // as master, which must not forward its own
		e.SetInput(3, true)
		e.SetInput(3, true)
		if !slices.Equal(*rs485, tt.rs485) || !slices.Equal(*network, tt.network) {
			t.Errorf("with code %d, RS-485 heard %q and the network %q", tt.code, *rs485, *network)
		}
	}
}

func TestE831NetworkSettingsWaitForARestart(t *testing.T) {
	for name, restart := range map[string]func(*E831){
		"restart":     func(e *E831) { e831Set(t, e, 0x0067, 1) },
		"power cycle": (*E831).PowerCycle,
	} {
		e := NewE831(1)
		e831Set(t, e, 0x006B, 0, 0x0A00, 0x0007, 0xFF00, 0, 0x0A00, 1)
		before := e.IP()
		restart(e)
		if before.String() != "192.168.4.101" || e.IP().String() != "10.0.0.7" {
			t.Errorf("%s: the address went from %v to %v", name, before, e.IP())
		}
	}
}

func TestE831HearsOnlyItsBaudRateAndNoASCII(t *testing.T) {
	e := NewE831(1)
	answers := func(l line) (answered bool) {
		e.receive(packet{data: e831Hex(t, "01 01 00 10 00 06 BD CD"), line: l, reply: func([]byte) { answered = true }})
		return answered
	}
	e831Set(t, e, 0x004E, 4)
	if answers(line{baud: 9600, rtu: true}) || answers(line{baud: 19200, ascii: true}) || !answers(line{baud: 19200, rtu: true}) {
		t.Error("want an answer to RTU at 19200 baud only")
	}
}

func TestE831ForwardsOnlyAsMaster(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gateway, behind := NewE831(1), NewE831(2)
		NewBus(gateway, behind)
		unit2 := modbus.NewClient(gateway.Network(), 2)
		heard := e831Overhear(gateway.Network())
		if err := unit2.WriteCoil(t.Context(), 0x0010, true); !errors.Is(err, modbus.ErrTimeout) {
			t.Errorf("through a slave: got %v, want a timeout", err)
		}
		e831WantRelays(t, behind)

		e831Set(t, gateway, 0x0050, 0)
		if err := errors.Join(unit2.WriteCoil(t.Context(), 0x0010, true), unit2.WriteRegister(t.Context(), 0x0051, 1)); err != nil {
			t.Fatal(err)
		}
		e831WantRelays(t, behind, 1)
		e831WantRelays(t, gateway)
		behind.SetInput(3, true)
		if want := []string{"AA BB FF FF 01 FF FF FF F1 60"}; !slices.Equal(*heard, want) {
			t.Errorf("the network heard %q, want %q", *heard, want)
		}

		e831Set(t, gateway, 0x004E, 7)
		if _, err := unit2.ReadCoils(t.Context(), 0x0010, 1); !errors.Is(err, modbus.ErrTimeout) {
			t.Errorf("at another baud rate: got %v, want a timeout", err)
		}
	})
}

func TestE831MasterLetsRS485AskTheNetwork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := NewE831(7)
		rs485 := NewBus(e)
		if err := modbus.NewClient(rs485, 7).WriteRegister(t.Context(), 0x0050, 0); err != nil {
			t.Fatal(err)
		}
		question, answer := e831Hex(t, "01 03 00 01 00 01 D5 CA"), e831Hex(t, "01 03 02 00 01 79 84")
		e.Network().tap(func(data []byte) {
			if bytes.Equal(data, question) {
				go func() { _ = e.Network().WriteRaw(t.Context(), answer) }()
			}
		})
		if got, err := modbus.NewClient(rs485, 1).ReadHoldingRegisters(t.Context(), 1, 1); err != nil || got[0] != 1 {
			t.Errorf("got %v, %v; want [1]", got, err)
		}
	})
}

func TestE831PanicsOnABadChannel(t *testing.T) {
	defer func() {
		if got := recover(); got != "sim: channel 0 is outside 1 to 6" {
			t.Errorf("got panic %v", got)
		}
	}()
	NewE831(1).Relay(0)
}
