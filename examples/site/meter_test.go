package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/poll"
	"github.com/modbuskit/modbuskit/register"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
	"github.com/modbuskit/modbuskit/units"
)

// This file is shown in docs/site.md.

func ExampleMeter_Read() {
	reading, err := NewMeter(newFakeMeter(30), 30).Read(context.Background())
	fmt.Println(reading, reading.Temperature, reading.Overload, err)
	// Output: 230.1 V, 1.5 A, 345 W, 1234560 Wh <nil> true <nil>
}

func Example_polling() {
	ctx := context.Background()

	link, err := transport.Open("rtu:///dev/ttyUSB0?baud=9600")
	if err != nil {
		log.Fatal(err)
	}
	defer link.Close()

	p := poll.New()
	meter := poll.Add(p, "meter", 5*time.Second, NewMeter(link, 30).Read)
	go p.Run(ctx)

	time.Sleep(time.Second)
	fmt.Println(meter.Latest().Value)
}

func Example_currentLimit() {
	ctx, link := context.Background(), modbustest.NewMemory(30)
	link.SetHoldingRegisters(100, 0)

	client := modbus.NewClient(link, 30)
	limit := register.Scaled[units.Amps](register.Uint16(), 100)
	if err := register.Write(ctx, client, 100, limit, 16.5); err != nil {
		log.Fatal(err)
	}
	fmt.Println(link.HoldingRegister(100))
	fmt.Println(register.Write(ctx, client, 100, limit, 700))
	// Output:
	// 1650
	// register unit 30: write holding register 0x0064 (100): 700 A does not fit a 16-bit register
}

func TestMeterThatDiesAndComesBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hardware := modbustest.NewFaulty(newFakeMeter(30))
		bus := sim.NewBus(sim.NewDevice(30, hardware))
		link, err := transport.Open("rtu+tcp://line:502?baud=9600", transport.WithDialer(bus.Dialer(9600)))
		if err != nil {
			t.Fatal(err)
		}
		defer link.Close()
		ctx := t.Context()

		p := poll.New()
		meter := poll.Add(p, "meter", 5*time.Second, NewMeter(link, 30).Read)
		go p.Run(ctx)

		time.Sleep(time.Minute) // takes no real time
		hardware.Always(modbustest.LoseRequest(), nil)
		time.Sleep(time.Hour)
		if s := meter.Latest(); !errors.Is(s.Err, modbus.ErrTimeout) || s.Value.Voltage != 230.1 {
			t.Errorf("want a timeout and the last good value, got %+v", s)
		}

		hardware.Reset()
		time.Sleep(2 * time.Minute)
		if s := meter.Latest(); s.Err != nil || time.Since(s.Time) > 5*time.Second {
			t.Errorf("want a fresh value, got %+v", s)
		}
	})
}
