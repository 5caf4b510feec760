package ectds10_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/sim"
)

func Example() {
	ctx := context.Background()
	link := sim.NewBus(sim.NewECTDS10(1)) // or a link from transport.Open

	probe := ectds10.New(link, 1)
	reading, err := probe.Read(ctx)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(reading)
	// Output: 1413 µS/cm at 25 °C, salinity 777 mg/L, TDS 707 mg/L
}

func ExampleDevice_ReadConductivity() {
	tank := sim.NewECTDS10(4)
	tank.SetDry(true)
	probe := ectds10.New(sim.NewBus(tank), 4)

	switch ec, err := probe.ReadConductivity(context.Background()); {
	case err != nil:
		log.Fatal(err)
	case ec == 0:
		fmt.Println("the probe may be dry: not dosing")
	default:
		fmt.Println(ec)
	}
	// Output: the probe may be dry: not dosing
}

func ExampleDevice_ReadTemperature() {
	tank := sim.NewECTDS10(1)
	probe := ectds10.New(sim.NewBus(tank), 1)

	tank.SetTemperature(-2.51)
	fmt.Println(probe.ReadTemperature(context.Background()))

	tank.SetTemperatureFault(-32768)
	if _, err := probe.ReadTemperature(context.Background()); errors.Is(err, ectds10.ErrTemperatureFault) {
		fmt.Println(err)
	}
	// Output:
	// -2.51 °C <nil>
	// ectds10 unit 1: read temperature: temperature sensor fault (code -32768): check the electrode's cable
}

func ExampleDevice_UpdateConfig() {
	ctx := context.Background()
	probe := ectds10.New(sim.NewBus(sim.NewECTDS10(1)), 1)

	err := probe.UpdateConfig(ctx, func(c *ectds10.Config) error {
		c.TDSCoefficient = 0.7
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
	config, err := probe.ReadConfig(ctx)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%+v\n", config)
	// Output: {Compensation:external TemperatureCoefficient:2 SalinityCoefficient:0.55 TDSCoefficient:0.7 ElectrodeConstant:1 Unknown:}
}

func ExampleDevice_CheckConfig() {
	probe := ectds10.New(sim.NewBus(sim.NewECTDS10(1)), 1)

	file := []byte(`{"electrode_constant": 10}`)
	_, err := probe.CheckConfig(context.Background(), func(c *ectds10.Config) error {
		return json.Unmarshal(file, c)
	})
	fmt.Println(err)
	// Output: ectds10 unit 1: check config: electrode_constant: 10 is outside 0.5 to 1.5
}

func ExampleDevice_CalibrateGuided() {
	ctx := context.Background()
	beaker := sim.NewECTDS10(1)
	beaker.SetSensitivity(0.9) // an aged electrode, in the 1413 µS/cm standard
	probe := ectds10.New(sim.NewBus(beaker), 1)

	var latest ectds10.Reading
	result, err := probe.CalibrateGuided(ctx, ectds10.Standard1413, ectds10.CalibrationOptions{
		Progress: func(p ectds10.CalibrationProgress) { latest = p.Reading },

		// A simulator settles at once. Leave these two out for a real probe.
		Interval:  time.Millisecond,
		SteadyFor: 5 * time.Millisecond,
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("it read %v; the point moved from %d to %d\n", latest.Conductivity, result.Old.Point1413, result.New.Point1413)
	// Output: it read 1272 µS/cm; the point moved from 223 to 203
}

func ExampleDevice_SetCalibration() {
	ctx := context.Background()
	probe := ectds10.New(sim.NewBus(sim.NewECTDS10(1)), 1)

	points, err := probe.ReadCalibration(ctx)
	if err != nil {
		log.Fatal(err)
	}
	file, err := json.Marshal(points)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("saved %s\n", file)

	var saved ectds10.Calibration
	if err := json.Unmarshal(file, &saved); err != nil {
		log.Fatal(err)
	}
	if err := probe.SetCalibration(ctx, saved); err != nil {
		log.Fatal(err)
	}

	fmt.Println(json.Unmarshal([]byte(`{"point_1413": 223}`), &saved))
	// Output:
	// saved {"point_1413":223,"point_12880":1851}
	// point_12880 is missing
}

func ExampleDevice_Calibrate() {
	ctx := context.Background()
	beaker := sim.NewECTDS10(1)
	probe := ectds10.New(sim.NewBus(beaker), 1)

	beaker.SetConductivity(500) // tap water: the wrong liquid
	if err := probe.Calibrate(ctx, ectds10.Standard1413); err != nil {
		log.Fatal(err)
	}
	fmt.Println(probe.ReadConductivity(ctx))
	// Output: 1415 µS/cm <nil>
}

func ExampleDevice_SetUnit() {
	ctx := context.Background()
	device := sim.NewECTDS10(1)
	link := sim.NewBus(device)

	if err := ectds10.New(link, 1).SetUnit(ctx, 4); err != nil {
		log.Fatal(err)
	}
	device.PowerCycle()
	fmt.Println(ectds10.New(link, 4).ReadUnit(ctx))
	// Output: 4 <nil>
}

func ExampleDevice_SetSerial() {
	ctx := context.Background()
	probe := ectds10.New(sim.NewBus(sim.NewECTDS10(1)), 1)

	if err := probe.SetSerial(ctx, modbus.Serial{Baud: 19200, Parity: modbus.ParityEven}); err != nil {
		log.Fatal(err)
	}
	fmt.Println(probe.ReadSerial(ctx))
	// Output: 19200 8E1 <nil>
}

func ExampleWithResponseDelay() {
	ctx := context.Background()
	device := sim.NewECTDS10(1)
	link := sim.NewBus(device)

	const delay = 50 * time.Millisecond
	probe := ectds10.New(link, 1, ectds10.WithResponseDelay(delay))
	if err := probe.SetResponseDelay(ctx, delay); err != nil {
		log.Fatal(err)
	}

	device.PowerCycle()
	fmt.Println(probe.ReadConductivity(ctx))
	// Output: 1413 µS/cm <nil>
}

func ExampleDevice_WatchActiveOutput() {
	ctx := context.Background()
	device := sim.NewECTDS10(1)
	probe := ectds10.New(sim.NewBus(device), 1)

	// On a real probe, only the reset button is known to undo this.
	if err := probe.SetActiveOutput(ctx, time.Second); err != nil {
		log.Fatal(err)
	}
	device.PowerCycle()
	defer device.PowerOff()

	for output, err := range probe.WatchActiveOutput(ctx) {
		if err != nil {
			log.Print(err)
			continue
		}
		fmt.Println(output.Registers)
		break
	}
	// Output: [2500 0 1413 777 707]
}

func ExampleConductivityFromVoltage() {
	fmt.Println(ectds10.ConductivityFromVoltage(0.3, ectds10.Range5000))
	// Output: 750 µS/cm <nil>
}

func ExampleConductivityFromCurrent() {
	fmt.Println(ectds10.ConductivityFromCurrent(6.4, ectds10.Range20000))

	_, err := ectds10.ConductivityFromCurrent(0, ectds10.Range20000) // a broken loop
	fmt.Println(err)
	// Output:
	// 3000 µS/cm <nil>
	// ectds10: 0 mA is outside 4 mA to 20 mA
}
