package report

import (
	"slices"

	"github.com/modbuskit/modbuskit/modbus"
)

// A private is registers that must not be published.
type private struct {
	span

	// hide overwrites all that could name the device or its network.
	hide func(words []uint16)

	// isIdentifier has the value struck out wherever else it turns up.
	isIdentifier bool
}

// identifier is an address or a serial number. A blank one names nothing.
func identifier(addr uint16, standIn ...uint16) private {
	return private{holding(addr, uint16(len(standIn))), func(words []uint16) {
		if !isBlank(words) {
			copy(words, standIn)
		}
	}, true}
}

// ipAddress stands in with 198.18.0.host, of a range that is kept for tests.
func ipAddress(addr, host uint16) private { return identifier(addr, 198<<8|18, host) }

// mask returns the exchanges with stand-ins for all that is private. It works on
// the values, ahead of any frame, so no checksum is that of the real ones.
func mask(log []exchange, privates []private) []exchange {
	if privates == nil {
		return log
	}
	secrets := secretsIn(readings{exchanges: log}, privates)
	masked := slices.Clone(log)
	for i, e := range masked {
		switch words := e.values(); {
		case e.err != nil, e.exception() != 0, words != nil && e.span.isBits():
		case words == nil: // nobody knows what is where in it
			masked[i].resp.Data = make([]byte, len(e.resp.Data))
		default:
			hide(e.span, words, privates)
			strikeOut(words, secrets)
			masked[i].resp = modbus.Response{Function: e.resp.Function, Data: append([]byte{byte(2 * len(words))}, toBytes(words)...)}
		}
	}
	return masked
}

func hide(read span, words []uint16, privates []private) {
	for _, p := range privates {
		from, to := max(read.addr, p.addr), min(read.addr+read.n, p.addr+p.n)
		switch {
		case read.covers(p.span):
			p.hide(words[from-read.addr : to-read.addr])
		case read.function == p.function && from < to:
			erase(words[from-read.addr : to-read.addr])
		}
	}
}

// secretsIn returns each identifier in the four orders in which a device may
// store it. One that is a single number would match values by chance.
func secretsIn(r readings, privates []private) (secrets [][]uint16) {
	for _, p := range privates {
		words := r.get(p.span)
		if !p.isIdentifier || words == nil || isBlank(words[1:]) || isBlank(words[:len(words)-1]) {
			continue
		}
		backwards := slices.Clone(words)
		slices.Reverse(backwards)
		secrets = append(secrets, words, backwards, toWords(swapped(words)), toWords(swapped(backwards)))
	}
	return secrets
}

func strikeOut(words []uint16, secrets [][]uint16) {
	for _, secret := range secrets {
		for rest := words; len(rest) >= len(secret); rest = rest[1:] {
			if slices.Equal(rest[:len(secret)], secret) {
				erase(rest[:len(secret)])
			}
		}
	}
}

func erase(words []uint16) {
	for i := range words {
		words[i] = erased
	}
}
