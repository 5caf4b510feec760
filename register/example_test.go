package register_test

import (
	"context"
	"fmt"
	"log"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/register"
	"github.com/modbuskit/modbuskit/units"
)

func Example() {
	device := modbustest.NewMemory(1) // or a link
	device.SetInputRegisters(0, 0x4366, 0x199A)
	device.SetHoldingRegisters(100, 0xFFE7, 0x8000)
	reader := register.NewReader(modbus.NewClient(device, 1))

	var m struct {
		Voltage         units.Volts
		Inside, Outside *units.Celsius
	}
	temperature := register.Optional(register.Scaled[units.Celsius](register.Int16(), 10), 0x8000)
	err := reader.Read(context.Background(),
		register.Input(0x0000, &m.Voltage, register.Float32[units.Volts](modbus.ABCD)),
		register.Holding(100, &m.Inside, temperature),
		register.Holding(101, &m.Outside, temperature),
	)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(m.Voltage, m.Inside, m.Outside)
	// Output: 230.1 V -2.5 °C <nil>
}

func ExampleCodec_Encode() {
	regs, err := register.Float32[units.Volts](modbus.CDAB).Encode(230.1)
	fmt.Printf("%04X %v\n", regs, err)
	// Output: [199A 4366] <nil>
}
