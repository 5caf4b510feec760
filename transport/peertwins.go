package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// Twins are two devices with one registration. Each call of one displaces the
// other's open connection, and the hang-up makes that one call again. One device
// that has lost its connection unnoticed displaces an open one too, and may call
// from anywhere, so neither that nor the address proves anything. Two things do:
//
//   - The displaced connection still answers.
//   - Calls follow hang-ups at once, and stop while both connections are kept.
//
// So the first displaced connection is hung up on, and the second is kept for a
// while and asked. The newest carries the link's requests until twins are proved.
const (
	twinMemory  = time.Minute            // displacements further apart are unrelated
	twinRedial  = time.Second            // a call this soon after a hang-up follows it at once
	twinOverlap = 250 * time.Millisecond // one device may close its old connection this late
	twinSettle  = 50 * time.Millisecond  // for what the device sent before it was displaced

	// twinKeep is longer than twinRedial, so that calls at a fixed period cannot
	// both follow a hang-up and stay away from a kept connection.
	twinKeep = twinRedial + twinOverlap

	// twinHold is the least time with no displacement that shows a twin has left.
	twinHold = 6 * time.Second
)

// twinSigns is what a peer's displaced connections have shown. It does no I/O.
type twinSigns struct {
	stage     twinStage
	hungUp    time.Time     // last, on an open connection
	redial    time.Duration // from a hang-up to the latest displacement
	following bool          // so far each call has followed a hang-up at once

	proof error // names the twins
	until time.Time
}

type twinStage uint8

const (
	noTwinSign twinStage = iota
	hungUpOnFirst
	keepingSecond
	hungUpOnSecond
)

// refusal returns why nothing may be sent now, if there are twins.
func (t *twinSigns) refusal(now time.Time) error {
	if now.Before(t.until) {
		return t.proof
	}
	return nil
}

// displace notes a call that found the last connection open. It returns whether
// to keep that one, or else whether there are twins.
func (t *twinSigns) displace(now time.Time) (keep, proved bool) {
	if t.stage == keepingSecond {
		t.following = false
		return false, false
	}
	if t.redial = now.Sub(t.hungUp); t.redial > twinMemory {
		t.stage, t.redial = noTwinSign, 0
	}
	atOnce := t.redial <= twinRedial
	proved = t.refusal(now) != nil || t.stage == hungUpOnSecond && t.following && atOnce
	if t.stage == hungUpOnFirst && !proved {
		t.stage, t.following = keepingSecond, atOnce
		return true, false
	}
	t.stage, t.hungUp = hungUpOnFirst, now
	return false, proved
}

// prove starts or prolongs the refusal, for longer than a twin takes to call again.
func (t *twinSigns) prove(now time.Time, name string, one, other net.Addr) {
	t.stage, t.hungUp, t.until = hungUpOnFirst, now, now.Add(max(twinHold, t.redial*3/2))
	t.proof = fmt.Errorf("two devices dial in as %s, from %v and %v: give each a registration of its own", name, one, other)
}

// retire deals with the connection that the newest has replaced. It runs with p's lock.
func (p *peer) retire(old *registered) {
	lastSent := old.reclaim()
	p.newest.lastSent = lastSent // the link has yet to take it
	if !old.isOpen() {
		p.twins.following = false
		old.hangUp()
		return
	}
	p.onDisplace()
	keep, proved := p.twins.displace(time.Now())
	if keep {
		question := p.question(lastSent)
		p.watcher.Go(func() { p.watch(old, question) })
		return
	}
	if old.hangUp(); proved {
		p.twins.prove(time.Now(), p.Name, old.from, p.newest.from)
	}
}

// watch asks a displaced connection whether a device is still there, and hangs up.
func (p *peer) watch(old *registered, question []byte) {
	defer context.AfterFunc(p.link.life, old.hangUp)()
	heard, err := p.ask(old, question)
	p.update(func() {
		old.hangUp()
		p.twins.stage, p.twins.hungUp = hungUpOnSecond, time.Now()
		switch {
		case err != nil: // the device has closed it
			p.twins.stage = noTwinSign
		case heard:
			p.twins.following = false
			if p.newest.reclaim(); p.newest.isOpen() {
				p.twins.prove(time.Now(), p.Name, old.from, p.newest.from)
			}
			p.newest.hangUp()
			p.untaken = false
		}
	})
}

// ask reports whether anything comes on old, and fails if old does not stay open.
func (p *peer) ask(old *registered, question []byte) (heard bool, err error) {
	start := time.Now()
	buf := make([]byte, 256)
	read := func(until time.Time, stopAtFirst bool) (heard bool, err error) {
		_ = old.socket.SetDeadline(until) // a dead socket fails the read too
		for err == nil && (!heard || !stopAtFirst) {
			var n int
			n, err = old.socket.Read(buf)
			heard = heard || n > 0
		}
		if errors.Is(err, os.ErrDeadlineExceeded) {
			err = nil
		}
		return heard, err
	}
	if _, err = read(start.Add(twinSettle), false); err == nil && question != nil {
		p.link.emit(TraceSent, question, fmt.Sprint("is a device still at ", old.from, "?"))
		_ = old.socket.SetDeadline(start.Add(twinKeep))
		_, err = old.socket.Write(question)
	}
	if err == nil {
		heard, err = read(start.Add(twinKeep), true)
	}
	if heard && err == nil {
		_, err = read(time.Now().Add(twinOverlap), false)
	}
	return heard, err
}

// question returns a read that the device is likely to answer, if only with an
// exception, or nil if the link may send none of its own.
func (p *peer) question(lastSent []byte) []byte {
	matching := p.link.matching()
	switch {
	case p.link.prompt != nil:
		return matching.Aside(*p.link.prompt)
	case !p.link.probe:
		return nil
	}
	read := modbus.Request{Unit: 1, Function: modbus.FuncReadHoldingRegisters, Data: pdu.ReadData(0, 1)}
	if last, ok := p.link.framing.Decode(lastSent); ok {
		op, _ := pdu.Parse(last.Function, last.Data)
		read.Unit, read.Data = last.Unit, pdu.ReadData(op.Addr, 1)
		if last.Function.IsRead() {
			read.Function, read.Data = last.Function, last.Data
		} else if pdu.OnBits(last.Function) {
			read.Function = modbus.FuncReadCoils
		}
	}
	return matching.Aside(read)
}
