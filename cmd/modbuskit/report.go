package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/console"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/report"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/psu"
)

// reportTime covers the dial and the search for the radios too.
const reportTime = 55 * time.Second

// A reportFile says how the device was reached, but not where it is.
type reportFile struct {
	Version string `json:"version"`
	Scheme  string `json:"scheme"`
	ByRadio bool   `json:"by_radio"`
	report.Report
}

// reportCommand returns "report". device is called once the flags are known.
func (f *family[D]) reportCommand(device func() report.Device) *cobra.Command {
	return action("report", "Check the driver's assumptions against the device, by reading only", func(ctx context.Context, _ []string) error {
		if _, err := f.target(); err != nil {
			return err
		}
		if f.trace {
			f.con.Notes("The trace has the frames as they are, with any address or serial number: do not publish it.")
		}
		d := device()
		d.Timeout = cmp.Or(f.timeout.value, d.Timeout)
		file := reportFile{Version: version(), Scheme: f.linkURL().scheme, ByRadio: f.via.given}

		reading, cancel := context.WithTimeout(ctx, reportTime)
		defer cancel()
		progress := f.con.Begin("reading, for a minute at most")
		reached := false
		err := f.withAny(reading, func(c conn[D]) (err error) {
			reached = true
			file.Report, err = report.Run(reading, c.transport, c.unit, d)
			return err
		})
		progress.End()
		switch {
		case err == nil:
			return f.showReport(file)
		case errors.Is(err, context.Canceled):
			return report.Redact(err)
		case !reached && f.via.given && reading.Err() != nil:
			return hinted{report.Redact(err), `If the remote is only slow, save "modbuskit e90dtu path" to a file and give that as --path.`}
		}
		return hinted{report.Redact(err), `"modbuskit ` + f.name + ` info" gives the whole error, with addresses and all that came.`}
	})
}

// showReport says what to do about a contradiction, which most often means that
// another kind of device has the unit.
func (s *session) showReport(file reportFile) error {
	err := console.Result(s.con, file, file.Lines()...)
	if err == nil && slices.ContainsFunc(file.Assumptions, func(f report.Finding) bool { return f.Verdict == report.Contradicted }) {
		s.con.Notes(fmt.Sprintf(`Check that unit %d is the %s: "modbuskit scan" says what each unit is. If it is, please attach the output of --json to a bug report.`,
			file.Unit, file.Device))
	}
	return err
}

// probeReport allows for the longest response delay, as the probe's other commands do.
func (s *session) probeReport() report.Device {
	d := report.ECTDS10()
	if _, given := s.givenTimeout(); !given {
		d.Timeout = ectds10.MaxResponseDelay + time.Second
	}
	return d
}

func (s *session) supplyReport(model *option[psu.Model]) func() report.Device {
	return func() report.Device {
		supply := report.Supply{Model: model.value}
		if url := s.linkURL(); url.isSerial() && !s.via.given {
			supply.Baud, _ = strconv.Atoi(cmp.Or(url.keys.Get("baud"), "9600")) // or else unknown
		}
		return report.PSU(supply)
	}
}
