// Package report checks a real device against what its driver assumes, by
// reading alone. What it returns names no device and no network, so that it can
// be published.
package report

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/psu"
)

// A Report is what one device has shown.
type Report struct {
	Device      string    `json:"device"`
	Unit        uint8     `json:"unit"`
	Note        string    `json:"note,omitempty"`
	Assumptions []Finding `json:"assumptions"`
	Calls       []Call    `json:"calls"`
}

const standInNote = "Any MAC address, serial number, IP address, registration or heartbeat of the owner's has been replaced by a stand-in."

// A Finding is an assumption, and what the device has shown of it.
type Finding struct {
	Assumption string  `json:"assumption"`
	Verdict    Verdict `json:"verdict"`
	Seen       string  `json:"seen"`
}

// A Call is one method of a new driver, or of a [modbus.Client]. Its value or
// error is what its exchanges give when they are replayed.
type Call struct {
	Name      string          `json:"name"`
	Value     json.RawMessage `json:"value,omitempty"`
	Error     string          `json:"error,omitempty"`
	Exchanges []Exchange      `json:"exchanges"`

	err error
}

// An Exchange is the two arguments of modbustest.RTU.
type Exchange struct {
	Request string `json:"request"`
	Reply   string `json:"reply"`
	Failure string `json:"failure,omitempty"` // why there is no reply
}

// A Device is how one kind of device is checked.
type Device struct {
	// Timeout is that of each attempt. Zero leaves it to the transport.
	Timeout time.Duration

	name  string
	gap   time.Duration
	calls []call

	// Checks need spans, and then further ones. Those that no call has got to are
	// read at the end.
	spans   []span
	further func(readings) []span

	private     []private
	assumptions []assumption
}

type call struct {
	name string
	do   func(ctx context.Context, t modbus.Transport, unit uint8) (json.RawMessage, error)
}

// method returns the call of one method, on a driver that knows nothing yet.
// Each call can so be replayed by itself.
func method[D, O, V any](name string, newDriver func(modbus.Transport, uint8, ...O) D, read func(D, context.Context) (V, error)) call {
	return call{name, func(ctx context.Context, t modbus.Transport, unit uint8) (json.RawMessage, error) {
		v, err := read(newDriver(t, unit), ctx)
		if err != nil {
			return nil, err
		}
		return json.Marshal(v)
	}}
}

// Run reads the device at unit until it is done, or ctx reaches its deadline.
// It fails only if ctx is cancelled, or the device has answered nothing. Pass
// its error through [Redact].
func Run(ctx context.Context, t modbus.Transport, unit uint8, d Device) (Report, error) {
	rec := &recorder{next: t, timeout: d.Timeout, gap: d.gap}
	calls, err := rec.gather(ctx, unit, d)
	if err != nil {
		return Report{}, err
	}
	r := readings{unit: unit, exchanges: mask(rec.log, d.private), unmasked: rec.log}

	report := Report{Device: d.name, Unit: unit}
	if d.private != nil {
		report.Note = standInNote
	}
	for _, c := range calls {
		report.Calls = append(report.Calls, replay(context.WithoutCancel(ctx), c, unit, r.exchanges))
	}
	report.Assumptions = []Finding{driverWorks(r, report.Calls[:len(d.calls)]).of("The device answers each of the driver's reads, with codes that the driver knows")}
	for _, a := range d.assumptions {
		report.Assumptions = append(report.Assumptions, a.check(r).of(a.text))
	}
	return report, nil
}

// Lines returns the report for people. What matters most comes last, where a
// terminal leaves it in sight.
func (r Report) Lines() []string {
	var lines, counts []string
	section := func(heading string, body []string) {
		if body != nil {
			lines = slices.Concat(lines, []string{heading + ":"}, body, []string{""})
		}
	}
	for _, verdict := range []Verdict{NotTestable, Confirmed, Contradicted} {
		var body []string
		for _, f := range r.Assumptions {
			if f.Verdict == verdict {
				body = append(body, "  "+f.Assumption+".", "      "+f.Seen+".")
			}
		}
		section(strings.ToUpper(string(verdict)), body)
		counts = append(counts, fmt.Sprintf("%d %s", len(body)/2, verdict))
	}
	var failed []string
	for _, c := range r.Calls {
		if c.err != nil {
			failed = append(failed, "  "+c.Name+": "+reason(c.err))
		}
	}
	section("FAILED READS", failed)
	return append(lines, fmt.Sprintf("%s unit %d: %s", r.Device, r.Unit, strings.Join(counts, ", ")))
}

// reason leaves out what the report says once for all calls: the device and its unit.
func reason(err error) string {
	if errors.Is(err, psu.ErrUnknownModel) {
		return "the model code is not known" // the driver's advice is for programs
	}
	if op := new(modbus.OpError); errors.As(err, &op) {
		err = op.Err
	}
	return err.Error()
}
