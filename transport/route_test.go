package transport_test

import (
	"context"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

// Each device answers in order, but two whose replies name the same unit do not
// wait for each other.

const radioA, radioB = "00 02 17", "00 03 17"

// behind returns a client for unit 1 behind a routing prefix.
func (r *rig) behind(prefix string) *modbus.Client {
	return modbus.NewClient(modbus.TransportFunc(func(ctx context.Context, req modbus.Request) (modbus.Response, error) {
		req.Prefix = unhex(prefix)
		return r.link.RoundTrip(ctx, req)
	}), 1)
}

func (r *rig) readBehind(prefix string, addr, n uint16) *pending {
	return r.start(func(ctx context.Context) ([]uint16, error) {
		return r.behind(prefix).ReadHoldingRegisters(ctx, addr, n)
	})
}

func (r *rig) expectBehind(prefix, body string) message {
	r.Helper()
	r.expectBytes(unhex(prefix))
	return r.expect(body)
}

func TestSameUnitBehindTwoRadios(t *testing.T) {
	onEach(t, anonymousURLs, "retries=0", func(r *rig) {
		p := r.readBehind(radioA, 1, 1)
		old := r.expectBehind(radioA, q1)
		p.fails(modbus.ErrTimeout)

		p = r.readBehind(radioB, 2, 2)
		r.reply(r.expectBehind(radioB, probe2), probeAnswer)
		p.atOnce().gives(2, 3)

		p = r.readBehind(radioB, 2, 1)
		time.Sleep(time.Second / 2)
		r.reply(old, a1)
		r.reply(r.expectBehind(radioB, q2), a2)
		p.gives(2)
	})
}

func TestConfirmationThatEitherRadioMayHaveSent(t *testing.T) {
	onEach(t, anonymousURLs, "echo=off", func(r *rig) {
		write := func(prefix string) *pending {
			p := r.do(func(ctx context.Context) error { return r.behind(prefix).WriteRegister(ctx, 1, 3) })
			r.expectBehind(prefix, w)
			return p
		}
		write(radioA).fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown)
		p := write(radioB)
		r.reply(message{}, "01 86 04") // B refuses
		r.reply(message{}, w)          // A confirms
		p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown).taking(0, 1100*time.Millisecond)
	})
}

func TestRepliesThatNameNeitherIDNorUnit(t *testing.T) {
	onEach(t, namedURLs, "retries=0&anyid=on&anyunit=on", func(r *rig) {
		r.expireQ1()
		p := r.readFrom(2, 2, 1)
		time.Sleep(time.Second / 2)
		r.reply(message{}, "FF 03 02 0001")
		r.expect("02 03 0002 0001")
		r.reply(message{}, "FF 03 02 0002")
		p.gives(2)
	})
}
