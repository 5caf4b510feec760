package main

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

func TestScanNamesTheFourDevicesAndOnlyReads(t *testing.T) {
	t.Parallel()
	term := serve(t, sim.NewE90DTU(1), sim.NewE831(2), sim.NewECTDS10(30), sim.NewPSU(247))
	term.run("scan --units 1-2,30,247 --json").prints(
		`{"unit":1,"device":"e90dtu","detail":"E90-400SL30L, firmware 1.0, host"}`,
		`{"unit":2,"device":"e831","detail":"MAC 1a:00:1c:c0:bb:ff"}`,
		`{"unit":30,"device":"ectds10","detail":"1413 µS/cm"}`,
		`{"unit":247,"device":"psu","detail":"SK120, firmware 1.3.6"}`).wrote()
}

func TestScanOfAnEmptyLine(t *testing.T) {
	t.Parallel()
	if o := serve(t).run("scan --units 7-9 --timeout 300ms").ends(exitFailed, "no unit answered"); len(o.sent) != 3 {
		t.Errorf("sent %q, want one question for each unit", o.sent)
	}
}

func TestScanStopsWhenTheLinkFails(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			conn.Close()
		}
	}()
	term := terminal{t: t, ctx: t.Context(), link: "tcp://" + listener.Addr().String() + patience}
	if o := term.run("scan").ends(exitFailed); len(o.sent) > 1 {
		t.Errorf("sent %q", o.sent)
	}
}

func TestScanBehindARadio(t *testing.T) {
	t.Parallel()
	term, _ := servePair(t, sim.NewECTDS10(3))
	term.run("scan --via 2 --units 1-3").prints("unit 3: ectds10 (1413 µS/cm)").wrote()
}

func TestScanTriesBaudsOnASerialLink(t *testing.T) {
	t.Parallel()
	servePort := func(t *testing.T) terminal { return servePTY(t, sim.NewPSU(40), sim.NewE831(41), sim.NewECTDS10(5)) }
	t.Run("those of --bauds", func(t *testing.T) {
		t.Parallel()
		servePort(t).run("scan --units 40,5 --bauds 115200,9600 --timeout 1s").
			prints("unit 5 at 9600 baud: ectds10 (1413 µS/cm)", "unit 40 at 115200 baud: psu (SK120, firmware 1.3.6)").wrote()
	})
	t.Run("the usual ones", func(t *testing.T) {
		t.Parallel()
		if o := servePort(t).run("scan --units 99 --timeout 200ms").ends(exitFailed); len(o.sent) != 10 {
			t.Errorf("sent %q, want one question at each of ten rates", o.sent)
		}
	})
	t.Run("the URL's", func(t *testing.T) {
		t.Parallel()
		term := servePort(t)
		term.link += "?Baud=9600&timeout=10s"
		term.run("scan --units 41 --json").prints(`{"unit":41,"baud":9600,"device":"e831","detail":"MAC 1a:00:1c:c0:bb:ff"}`)
	})
}

func TestScanNoticesASharedUnit(t *testing.T) {
	t.Parallel()
	probe, module, radio := simulating(sim.NewECTDS10(1)), simulating(sim.NewE831(1)), simulating(sim.NewE90DTU(1))
	echo := func(req modbus.Request) []byte { return rtuFrame(req.Unit, req.Function, req.Data...) }
	unasked := func(modbus.Request) []byte { return rtuFrame(1, modbus.FuncReadDiscreteInputs, 1, 1) }
	for name, c := range map[string]struct {
		line   mock
		shared bool
	}{
		"twins":               {probe.and(simulating(sim.NewECTDS10(1))), true},
		"two kinds":           {module.and(probe), true},
		"never both at once":  {module.mute().and(radio.mute()).behindGateway(), true},
		"one, and an echo":    {mock(echo).and(probe), false},
		"one that also talks": {module.and(unasked), false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o := serveMock(t, c.line).run("scan --units 1").ends(exitOK, "unit 1: ").wrote()
			if strings.Contains(o.stdout, "several devices share") != c.shared {
				t.Errorf("printed %s", o.stdout)
			}
		})
	}
}

func TestScanNamesAnotherMakersDevice(t *testing.T) {
	t.Parallel()
	serveMock(t, func(req modbus.Request) []byte {
		if req.Function != 0x2B {
			return refusing(modbus.ExceptionIllegalAddress)(req)
		}
		return rtuFrame(req.Unit, req.Function, []byte("\x0E\x01\x01\x00\x00\x03\x00\x04Acme\x01\x04M\x1b[J\x02\x05V2.11")...)
	}).run("scan --units 7").prints(`unit 7: unknown (Acme M\x1b[J V2.11)`)
}

func TestScanOfRepliesThatCollide(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		inMemory(t, mock(colliding).dial).run("scan --units 3 --timeout 1s").ends(exitFailed, "unit 3: a garbled reply; several devices may share").lacks("no unit answered")
	})
}

func TestScanGoesPastARateThatThePortRefuses(t *testing.T) {
	t.Parallel()
	line := serve(t, sim.NewECTDS10(4)).link
	for bauds, status := range map[string]int{"56000,9600": exitOK, "56000": exitFailed} {
		var stdout, stderr strings.Builder
		s := newSession(process{nil, &stdout, &stderr, func(string) string { return "" }})
		s.openLink = func(string, ...transport.Option) (*transport.Link, error) {
			s.openLink = func(string, ...transport.Option) (*transport.Link, error) { return transport.Open(line) }
			return nil, fmt.Errorf("the port did not take it: %w", errors.ErrUnsupported)
		}
		got := s.run(t.Context(), []string{"scan", "--link", "rtu://COM9", "--units", "4", "--bauds", bauds})
		if got != status || !strings.Contains(stderr.String(), "56000 baud is skipped") || strings.Contains(stdout.String(), "unit 4 at 9600") != (status == exitOK) {
			t.Errorf("%s: status %d, printed %s%s", bauds, got, &stdout, &stderr)
		}
	}
}
