package main

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/readonly"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/modbus"
)

// A probe is the driver, with the settings of its port as one struct.
type probe struct {
	*ectds10.Device
	history *history
}

func ectds10Command(s *session) *cobra.Command {
	f := &family[probe]{
		session: s, name: "ectds10", lastUnit: 255, applies: "after a power cycle",
		newDriver: func(t modbus.Transport, unit uint8) probe {
			if _, given := s.givenTimeout(); !given {
				return probe{ectds10.New(t, unit, ectds10.WithResponseDelay(ectds10.MaxResponseDelay)), &s.history}
			}
			return probe{ectds10.New(t, unit, ectds10.WithTimeout(s.timeout.value)), &s.history}
		},
	}
	read := statusCommand(f, "Measure conductivity, temperature, salinity and TDS", probe.Read)
	read.Use, read.Aliases = "read", []string{"status"}

	serial := serialSection(f, probe.readPort, probe.updatePort)
	serial.rounds = true
	serial.vet = func(ctx context.Context, before, after probePort) error {
		if f.isBehindRadio() && after.Protocol != before.Protocol && after.Protocol != ectds10.ProtocolRTU {
			return refusef("protocol: the radios speak RTU, so the probe behind the remote would be out of reach with %v", after.Protocol)
		}
		return f.vetFormat(ctx, before.format(), after.format())
	}
	serial.cautions = append(serial.cautions,
		caution{"active_output", "may leave the probe's SET button, which erases the calibration, as the only way back"})

	return f.command("The ECTDS10 conductivity probe", read,
		infoCommand(f, func(_ context.Context, _ probe, a address) (address, error) { return a, nil }),
		eventsCommand(f, "events", "Print the raw registers of the active output", probe.WatchActiveOutput),
		probeConfig.command(f), serial.command(f), probeCalibration.command(f), calibrateCommand(f), f.reportCommand(s.probeReport))
}

var probeConfig = section[probe, ectds10.Config]{
	name: "config", short: "Show or change the compensation and the coefficients",
	read: probe.ReadConfig, check: probe.CheckConfig, update: probe.UpdateConfig,
}

// A probePort is the serial format, and what else the probe's port can be set to.
type probePort struct {
	Baud          int                `json:"baud"`
	DataBits      int                `json:"data_bits"`
	Parity        modbus.Parity      `json:"parity"`
	StopBits      int                `json:"stop_bits"`
	Protocol      ectds10.Protocol   `json:"protocol"`
	ResponseDelay time.Duration      `json:"response_delay"`
	ActiveOutput  time.Duration      `json:"active_output"`
	Unknown       modbus.UnknownKeys `json:"unknown"`
}

// MarshalJSON writes the durations as text, and leaves out what is unknown.
func (p probePort) MarshalJSON() ([]byte, error) {
	return json.Marshal(struct {
		*modbus.Serial
		Protocol      ectds10.Protocol   `json:"protocol"`
		ResponseDelay string             `json:"response_delay"`
		ActiveOutput  string             `json:"active_output"`
		Unknown       modbus.UnknownKeys `json:"unknown,omitzero"`
	}{p.format().line(), p.Protocol, p.ResponseDelay.String(), p.ActiveOutput.String(), p.Unknown})
}

func (p probePort) format() format {
	return format{p.Baud, p.DataBits, p.Parity, p.StopBits, p.Unknown}
}

func (d probe) readPort(ctx context.Context) (probePort, error) {
	f, err := readFormat(ctx, d, d.history)
	p := probePort{Baud: f.Baud, DataBits: f.DataBits, Parity: f.Parity, StopBits: f.StopBits, Unknown: f.Unknown}
	if err == nil {
		p.Protocol, err = d.ReadProtocol(ctx)
	}
	if err == nil {
		p.ResponseDelay, err = d.ReadResponseDelay(ctx)
	}
	if err == nil {
		p.ActiveOutput, err = d.ReadActiveOutput(ctx)
	}
	return p, err
}

// updatePort takes up to four calls. A rehearsal goes on past each
// withheld write, so that all are checked before the first is made.
func (d probe) updatePort(ctx context.Context, edit func(*probePort) error) error {
	held, err := d.readPort(ctx)
	if err != nil {
		return err
	}
	wanted := held
	if err := edit(&wanted); err != nil {
		return err
	}
	var applied []string
	var withheld error
	for _, step := range []struct {
		name    string
		changed bool
		write   func() error
	}{
		{"format", wanted.format() != held.format(), func() error { return setFormat(ctx, d, wanted.format()) }},
		{"protocol", wanted.Protocol != held.Protocol, func() error { return d.SetProtocol(ctx, wanted.Protocol) }},
		{"response_delay", wanted.ResponseDelay != held.ResponseDelay, func() error { return d.SetResponseDelay(ctx, wanted.ResponseDelay) }},
		{"active_output", wanted.ActiveOutput != held.ActiveOutput, func() error { return d.SetActiveOutput(ctx, wanted.ActiveOutput) }},
	} {
		if !step.changed {
			continue
		}
		switch err := step.write(); {
		case err == nil:
			applied = append(applied, step.name)
		case errors.Is(err, readonly.ErrWithheld):
			withheld = err
		case applied != nil:
			return &modbus.PartialError{Applied: applied, Failed: step.name, Err: err}
		default:
			return err
		}
	}
	return withheld
}
