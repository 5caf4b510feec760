package e90dtu

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
)

// target returns where p's requests go, or nil from a transparent host. Like
// namedTarget, seeksAddress and mustLocate, it needs the site's lock.
func (p *Path) target() *Target {
	host := p.site.host
	if host.sendMode != SendFixedPoint {
		return nil
	}
	t := &Target{Address: host.tuning.Address, Channel: host.tuning.Channel}
	if named := p.namedTarget(); named != nil {
		t.Address = named.Address
	} else if p.seeksAddress() && len(p.far.addresses) > 0 {
		t.Address = p.far.addresses[0]
	}
	return t
}

// namedTarget returns the target from [WithTarget], until a radio has been moved
// away from it.
func (p *Path) namedTarget() *Target {
	t := p.options.target
	if t == nil || t.Address == BroadcastAddress {
		return t
	}
	if !hearEachOther(p.site.host.tuning.Address, t.Address) || slices.Contains(p.far.left, t.Address) {
		return nil
	}
	return t
}

// seeksAddress reports whether the target is the remote's own address.
func (p *Path) seeksAddress() bool {
	host := p.site.host
	return p.host != nil && host.sendMode == SendFixedPoint && host.tuning.Address == BroadcastAddress && p.namedTarget() == nil
}

// mustLocate reports whether the remote may not be at the target. Another remote
// could be there instead, with a device at the same unit.
func (p *Path) mustLocate() bool { return p.seeksAddress() && !p.far.settled() }

// locate has the remote answer at its own address, since the one that it reads
// back may not be the one that it runs on. The read adds its baud rate to image.
func (p *Path) locate(ctx context.Context, image regmap.Image) error {
	if !locked(p.site, func() bool { return holds(p.far.read, regAddress.Span()) }) {
		if err := image.Read(ctx, p.scout().base.Client, regAddress.Span()); err != nil {
			return p.explain(err)
		}
	}
	err := errors.New("the remote has restarted meanwhile")
	tried := locked(p.site, func() []uint16 { return p.far.addresses })
	for _, address := range tried {
		if err = image.Read(ctx, p.scoutAt(address).base.Client, regBaud.Span()); !errors.Is(err, modbus.ErrTimeout) {
			return err
		}
	}
	return fmt.Errorf("%w from unit %d at LoRa address %v: if it has not restarted since that was stored, "+
		"reboot it, or name the address that it runs on as the target", err, p.unit, tried)
}
