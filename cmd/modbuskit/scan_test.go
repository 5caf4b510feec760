package main

import (
	"errors"
	"net"
	"testing"

	"github.com/modbuskit/modbuskit/sim"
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
	if o := serve(t).run("scan --units 7-9 --timeout 1ms").ends(exitFailed, "no unit answered"); len(o.sent) != 3 {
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
	server, err := sim.ServePTY("rtu", sim.NewBus(sim.NewPSU(40), sim.NewE831(41), sim.NewECTDS10(5)))
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	term := terminal{t: t, ctx: t.Context(), link: server.URL()}
	term.run("scan --units 40,5 --bauds 115200,9600 --timeout 1s").
		prints("unit 5 at 9600 baud: ectds10 (1413 µS/cm)", "unit 40 at 115200 baud: psu (SK120, firmware 1.3.6)").wrote()
	if o := term.run("scan --units 99 --timeout 1ms").ends(exitFailed); len(o.sent) != 10 {
		t.Errorf("sent %q, want one question at each of ten rates", o.sent)
	}
	term.link += "?Baud=9600&timeout=10s"
	term.run("scan --units 41 --json").prints(`{"unit":41,"baud":9600,"device":"e831","detail":"MAC 1a:00:1c:c0:bb:ff"}`)
}
