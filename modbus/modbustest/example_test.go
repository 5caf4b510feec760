package modbustest_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
)

func ExampleMemory() {
	device := modbustest.NewMemory(1)
	device.SetInputRegisters(0, 2070, 0, 1400) // 20.7 °C and 1400 µS/cm

	probe := ectds10.New(device, 1)
	fmt.Println(probe.ReadConductivity(context.Background()))
	fmt.Println(probe.ReadRaw(context.Background())) // never set
	// Output:
	// 1400 µS/cm <nil>
	// 0 ectds10 unit 1: read raw value: exception 2 (illegal data address)
}

// printingT stands in for a *testing.T.
type printingT struct{}

func (printingT) Helper()                           {}
func (printingT) Cleanup(func())                    {}
func (printingT) Errorf(format string, args ...any) { fmt.Printf(format+"\n", args...) }

func ExampleScript() {
	var t printingT
	script := modbustest.NewScript(t,
		modbustest.RTU("01 05 00 10 FF 00 8D FF", "01 05 00 10 FF 00 8D FF"), // relay 1 on
	)
	_ = e831.New(script, 1).SetRelay(context.Background(), 3, true)
	// Output:
	// modbustest: request 1 differs:
	// want 01 05 00 10 FF 00 8D FF  (unit 1: write coil at 0x0010, values [1])
	//  got 01 05 00 12 FF 00 2C 3F  (unit 1: write coil at 0x0012, values [1])
	//               ^^
}

func ExampleRecorder() {
	recorder := modbustest.NewRecorder(sim.NewBus(sim.NewE831(1)))
	if err := e831.New(recorder, 1).SetRelay(context.Background(), 2, true); err != nil {
		log.Fatal(err)
	}
	for _, exchange := range recorder.Writes() {
		fmt.Println(exchange)
	}
	// Output: 01 05 00 11 FF 00 DC 3F -> 01 05 00 11 FF 00 DC 3F
}

func ExampleFaulty() {
	hardware := sim.NewE831(1)
	link := modbustest.NewFaulty(sim.NewBus(hardware))
	link.Once(modbustest.LoseReply(), modbustest.IsWrite)

	err := e831.New(link, 1).SetRelay(context.Background(), 1, true)
	fmt.Println(errors.Is(err, modbus.ErrOutcomeUnknown), hardware.Relay(1))
	// Output: true true
}
