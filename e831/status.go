package e831

import "context"

// Status is the state of all six channels.
type Status struct {
	Relays   ChannelSet `json:"relays_on"`     // those that are on
	Inputs   ChannelSet `json:"inputs_closed"` // those that are closed
	Counters Counters   `json:"counters"`
}

// ReadStatus reads relays, inputs and counters, in three requests.
func (d *Device) ReadStatus(ctx context.Context) (Status, error) {
	var s Status
	var err error
	s.Relays, err = d.ReadRelays(ctx)
	if err == nil {
		s.Inputs, err = d.ReadInputs(ctx)
	}
	if err == nil {
		s.Counters, err = d.ReadCounters(ctx)
	}
	if err != nil {
		return Status{}, d.base.Wrap("read status", err)
	}
	return s, nil
}
