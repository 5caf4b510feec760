package modbus_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
)

func Example() {
	ctx := context.Background()
	link := modbustest.NewMemory(1) // for hardware, a link from transport.Open
	link.SetHoldingRegisters(107, 555, 0, 100)

	client := modbus.NewClient(link, 1)
	if err := client.WriteRegister(ctx, 108, 7); err != nil {
		log.Fatal(err)
	}
	fmt.Println(client.ReadHoldingRegisters(ctx, 107, 3))
	// Output: [555 7 100] <nil>
}

func ExampleClient_WriteCoils() {
	ctx := context.Background()
	link := modbustest.NewMemory(1)
	link.SetCoils(0, false, false, false)

	client := modbus.NewClient(link, 1)
	if err := client.WriteCoils(ctx, 1, []bool{true, true}); err != nil {
		log.Fatal(err)
	}
	fmt.Println(client.ReadCoils(ctx, 0, 3))
	// Output: [false true true] <nil>
}

func ExampleClient_ReadInputFloat32() {
	link := modbustest.NewMemory(1)
	link.SetInputRegisters(0, 0x0000, 0x4148) // the low word comes first

	fmt.Println(modbus.NewClient(link, 1).ReadInputFloat32(context.Background(), 0, modbus.CDAB))
	// Output: 12.5 <nil>
}

func ExampleClient_WriteString() {
	ctx := context.Background()
	link := modbustest.NewMemory(1)
	link.SetHoldingRegisters(0, make([]uint16, 4)...)

	client := modbus.NewClient(link, 1)
	if err := client.WriteString(ctx, 0, 4, "well 7"); err != nil {
		log.Fatal(err)
	}
	fmt.Println(client.ReadHoldingString(ctx, 0, 4))
	// Output: well 7 <nil>
}

func ExampleClient_Broadcast() {
	link := modbustest.NewMemory(5)
	link.SetCoils(0, true)

	err := modbus.NewClient(link, 1).Broadcast().WriteCoil(context.Background(), 0, false)
	fmt.Println(link.Coil(0), err)
	// Output: false <nil>
}

func ExampleClient_Call() {
	const readExceptionStatus = 0x07
	link := modbus.TransportFunc(func(_ context.Context, req modbus.Request) (modbus.Response, error) {
		return modbus.Response{Function: req.Function, Data: []byte{0x6D}}, nil
	})

	status, err := modbus.NewClient(link, 1).Call(context.Background(), readExceptionStatus, nil)
	fmt.Printf("%08b %v\n", status, err)
	// Output: [01101101] <nil>
}

func ExampleException() {
	client := modbus.NewClient(modbustest.NewMemory(1), 1)
	_, err := client.ReadHoldingRegisters(context.Background(), 0x20, 1)

	var refusal modbus.Exception
	if errors.As(err, &refusal) {
		fmt.Println("code", uint8(refusal))
	}
	fmt.Println(err)
	// Output:
	// code 2
	// modbus unit 1: read holding registers at 0x0020: exception 2 (illegal data address)
}

// After a write that may or may not have been applied, ask the device.
func Example_outcomeUnknown() {
	ctx := context.Background()
	pump := modbustest.NewMemory(1)
	pump.SetCoils(0, false)
	link := modbustest.NewFaulty(pump)
	link.Once(modbustest.LoseReply(), nil)

	client := modbus.NewClient(link, 1)
	if err := client.WriteCoil(ctx, 0, true); errors.Is(err, modbus.ErrOutcomeUnknown) {
		fmt.Println(err)
		fmt.Println(client.ReadCoils(ctx, 0, 1))
	}
	// Output:
	// modbus unit 1: write coil at 0x0000: no reply: the write may or may not have been applied
	// [true] <nil>
}

func ExampleSubscribe() {
	link := modbustest.NewMemory(1)
	alarms, err := modbus.Subscribe(link, func(b []byte) int { // 0xA5 and one more byte
		switch {
		case b[0] != 0xA5:
			return 0
		case len(b) < 2:
			return modbus.NeedMore
		}
		return 2
	})
	if err != nil {
		log.Fatal(err)
	}
	defer alarms.Close()

	link.Emit([]byte{0xA5, 3})
	for frame, err := range alarms.Frames(context.Background()) {
		fmt.Printf("% X %v\n", frame, err)
		break
	}
	// Output: A5 03 <nil>
}

func ExampleWordOrder_Split() {
	first, second := modbus.CDAB.Split(0x11223344)
	fmt.Printf("%04X %04X\n", first, second)
	// Output: 3344 1122
}
