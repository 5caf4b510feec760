package modbus

import "context"

// A Broadcaster writes to every unit on a line at once. No device answers a
// broadcast, so a nil error means that it left, not that anyone obeyed.
type Broadcaster struct{ client Client }

// Broadcast returns a broadcaster on c's transport, with c's options.
func (c *Client) Broadcast() *Broadcaster {
	b := &Broadcaster{client: *c}
	b.client.unit, b.client.broadcast = 0, true
	return b
}

// WriteCoil is [Client.WriteCoil] for every unit.
func (b *Broadcaster) WriteCoil(ctx context.Context, addr uint16, on bool) error {
	return b.client.WriteCoil(ctx, addr, on)
}

// WriteRegister is [Client.WriteRegister] for every unit.
func (b *Broadcaster) WriteRegister(ctx context.Context, addr, value uint16) error {
	return b.client.WriteRegister(ctx, addr, value)
}

// WriteCoils is [Client.WriteCoils] for every unit.
func (b *Broadcaster) WriteCoils(ctx context.Context, addr uint16, values []bool) error {
	return b.client.WriteCoils(ctx, addr, values)
}

// WriteRegisters is [Client.WriteRegisters] for every unit.
func (b *Broadcaster) WriteRegisters(ctx context.Context, addr uint16, values []uint16) error {
	return b.client.WriteRegisters(ctx, addr, values)
}
