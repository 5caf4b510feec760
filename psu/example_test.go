package psu_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/sim"
)

func Example() {
	ctx := context.Background()
	link := sim.NewBus(sim.NewPSU(1)) // for hardware, a link from transport.Open

	supply := psu.New(link, 1, psu.WithVoltageCeiling(15), psu.WithCurrentCeiling(2))
	if err := supply.SetVoltageAndCurrent(ctx, 12, 1.5); err != nil {
		log.Fatal(err)
	}
	if err := supply.SetOutput(ctx, true); err != nil {
		log.Fatal(err)
	}
	status, err := supply.ReadStatus(ctx)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(status.Voltage, status.Current, status.Regulation) // 12 V 1.2 A constant-voltage

	fmt.Println(supply.SetVoltage(ctx, 24))
	// Output:
	// 12 V 1.2 A constant-voltage
	// psu unit 1: set voltage: 24 V is outside 0 V to 15 V, the ceiling that was given
}

func ExampleDevice_UpdateOperatingPoint() {
	ctx := context.Background()
	supply := psu.New(sim.NewBus(sim.NewPSU(1)), 1)

	err := supply.UpdateOperatingPoint(ctx, func(p *psu.OperatingPoint) error {
		p.Voltage, p.Limits.OverVoltage = 12, 13
		p.Current, p.Limits.OverCurrent = 1.5, 1.8
		p.Limits.Time = 10 * time.Minute
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
	p, err := supply.ReadOperatingPoint(ctx)
	fmt.Println(p.Voltage, p.Limits.OverVoltage, p.Limits.Time, err)
	// Output: 12 V 13 V 10m0s <nil>
}

func ExampleDevice_SetOutput() {
	ctx := context.Background()
	supply := psu.New(sim.NewBus(sim.NewPSU(1)), 1) // 5 V on 10 Ω
	if err := supply.SetOverCurrentLimit(ctx, 0.4); err != nil {
		log.Fatal(err)
	}

	err := supply.SetOutput(ctx, true)
	var tripped *psu.TripError
	if errors.As(err, &tripped) {
		fmt.Println(tripped.Trip)   // over-current
		err = supply.ClearTrip(ctx) // the output stays off
	}
	if err != nil {
		log.Fatal(err)
	}
	// Output: over-current
}

func ExampleDevice_SwitchOff() {
	supply := psu.New(sim.NewBus(sim.NewPSU(1)), 1)

	pump := func(ctx context.Context) (err error) {
		defer func() { err = errors.Join(err, supply.SwitchOff(ctx)) }() // even if ctx has ended

		// The supply itself stops the pump, should this program die.
		if err := supply.SwitchOnFor(ctx, 2*time.Minute); err != nil {
			return err
		}
		status, err := supply.ReadStatus(ctx)
		fmt.Println(status.OutputOn)
		return err
	}
	if err := pump(context.Background()); err != nil {
		log.Fatal(err)
	}
	status, err := supply.ReadStatus(context.Background())
	fmt.Println(status.OutputOn, err)
	// Output:
	// true
	// false <nil>
}

func ExampleDevice_SetTimeLimit() {
	ctx := context.Background()
	supply := psu.New(sim.NewBus(sim.NewPSU(1)), 1)

	// The supply trips when its clock gets there. To count from now, use SwitchOnFor.
	if err := supply.SetTimeLimit(ctx, 2*time.Minute); err != nil {
		log.Fatal(err)
	}
	limits, err := supply.ReadLimits(ctx)
	fmt.Println(limits.Time, err)
	// Output: 2m0s <nil>
}

func ExampleDevice_UpdateLimits() {
	ctx := context.Background()
	supply := psu.New(sim.NewBus(sim.NewPSU(1)), 1)

	err := supply.UpdateLimits(ctx, func(l *psu.Limits) error {
		l.Charge, l.OverVoltage = 2.2, 40
		return nil
	})
	fmt.Println(err)
	// Output: psu unit 1: update limits: over_voltage_v: 40 V is outside 0.01 V to 38 V
}

func ExampleDevice_RecallGroup() {
	ctx := context.Background()
	supply := psu.New(sim.NewBus(sim.NewPSU(1)), 1)

	err := supply.UpdateGroup(ctx, 3, func(g *psu.Group) error {
		g.Voltage, g.Current, g.Limits.OverVoltage = 3.3, 0.5, 3.6
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
	if err := supply.RecallGroup(ctx, 3); err != nil { // leaves the output off
		log.Fatal(err)
	}
	status, err := supply.ReadStatus(ctx)
	fmt.Println(status.VoltageSetPoint, status.OutputOn, err)
	// Output: 3.3 V false <nil>
}

func ExampleDevice_UpdateConfig() {
	ctx := context.Background()
	supply := psu.New(sim.NewBus(sim.NewPSU(1)), 1)

	err := supply.UpdateConfig(ctx, func(c *psu.Config) error {
		return json.Unmarshal([]byte(`{"buzzer": "off", "screen_sleep": "5m"}`), c)
	})
	if err != nil {
		log.Fatal(err)
	}
	c, err := supply.ReadConfig(ctx)
	fmt.Println(c.Buzzer, c.ScreenSleep, c.Backlight, err)
	// Output: off 5m0s 5 <nil>
}

func ExampleDevice_ReadInfo() {
	link := sim.NewBus(sim.NewPSU(1, sim.PSUOfModel(sim.PSUModelXY6020L)))

	info, err := psu.New(link, 1).ReadInfo(context.Background())
	fmt.Printf("%s %#x %s %v\n", info.Model, info.ModelCode, info.Firmware, err)
	// Output: XY6020L 0x6502 1.3.6 <nil>
}

func ExampleModel() {
	link := sim.NewBus(sim.NewPSU(1))

	model := psu.SK120
	model.Name, model.MaxVoltage, model.HasConstantPower = "SK120 clone", 30, false
	supply := psu.New(link, 1, psu.WithModel(model))

	fmt.Println(supply.SetVoltage(context.Background(), 32))
	// Output: psu unit 1: set voltage: 32 V is outside 0 V to 30 V
}

func ExampleModel_UnmarshalText() {
	var model psu.Model
	if err := model.UnmarshalText([]byte("xy-sk150")); err != nil {
		log.Fatal(err)
	}
	fmt.Println(model, model.MaxCurrent)
	// Output: SK150 7.1 A
}
