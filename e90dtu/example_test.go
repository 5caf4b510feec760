package e90dtu_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/units"
)

// field returns a simulated link to a host radio at unit 1, and the remote at
// unit 2, which has a conductivity probe at unit 5 on its port. For hardware,
// the link comes from transport.Open.
func field(remoteOptions ...sim.E90DTUOption) (link modbus.Transport, remote *sim.E90DTU) {
	host := sim.NewE90DTU(1, sim.E90DTUAirspeed(62500))
	remote = sim.NewE90DTU(2, append(remoteOptions, sim.E90DTUAirspeed(62500), sim.E90DTUInMode(sim.E90DTURemote))...)
	sim.NewAir(host, remote)
	probe := sim.NewECTDS10(5)
	probe.SetConductivity(1413)
	sim.NewBus(remote, probe)
	return sim.NewBus(host), remote
}

// keepDoing calls f ten times a second, until stop is called.
func keepDoing(f func()) (stop func()) {
	done := make(chan struct{})
	go func() {
		for {
			select {
			case <-time.After(100 * time.Millisecond):
				f()
			case <-done:
				return
			}
		}
	}()
	return func() { close(done) }
}

// tanks returns a simulated link to a host radio in fixed-point mode at FFFFH.
// Remotes 2 and 3 have those LoRa addresses too, and a probe at unit 5 each.
func tanks() modbus.Transport {
	fast := sim.E90DTUAirspeed(62500)
	radios := []*sim.E90DTU{sim.NewE90DTU(1, fast, sim.E90DTURegisters(0x0B6F, 0xFFFF), sim.E90DTURegisters(0x0B78, 1))}
	for unit, ec := range map[uint8]units.MicrosiemensPerCm{2: 1413, 3: 2100} {
		remote := sim.NewE90DTU(unit, fast, sim.E90DTUInMode(sim.E90DTURemote), sim.E90DTURegisters(0x0B6F, uint16(unit)))
		probe := sim.NewECTDS10(5)
		probe.SetConductivity(ec)
		sim.NewBus(remote, probe)
		radios = append(radios, remote)
	}
	sim.NewAir(radios...)
	return sim.NewBus(radios[0])
}

func ExampleDevice_Path() {
	ctx := context.Background()
	link := tanks()

	host := e90dtu.New(link, 1)
	north, south := host.Path(2), host.Path(3) // no I/O yet

	fmt.Println(ectds10.New(north, 5).ReadConductivity(ctx)) // the probe behind remote 2
	fmt.Println(ectds10.New(south, 5).ReadConductivity(ctx))
	fmt.Println(south.Remote().ReadBatteryVoltage(ctx)) // remote 3 itself
	// Output:
	// 1413 µS/cm <nil>
	// 2100 µS/cm <nil>
	// 3.9 V <nil>
}

func ExampleDevice_RetuneAll() {
	ctx := context.Background()
	host := e90dtu.New(tanks(), 1)

	err := host.RetuneAll(ctx, []uint8{2, 3}, func(t *e90dtu.Tuning) error {
		t.Channel, t.Network = 24, 7
		return nil
	})
	if err != nil {
		log.Fatal(err) // a *RetuneError names the remotes that are astray
	}
	fmt.Println(host.Path(3).Remote().ReadFrequency(ctx))
	// Output: 434.125 MHz <nil>
}

func ExampleDevice_PathTo() {
	ctx := context.Background()
	link, _ := field()

	path, err := e90dtu.New(link, 1).PathTo(ctx, 2)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(ectds10.New(path, 5).ReadConductivity(ctx)) // a probe behind the remote
	fmt.Println(path.Remote().ReadBatteryVoltage(ctx))      // the remote itself
	fmt.Println(path.Remote().ReadRSSI(ctx))
	// Output:
	// 1413 µS/cm <nil>
	// 3.9 V <nil>
	// -70 dBm <nil>
}

func ExampleNewPath() {
	ctx := context.Background()
	link, _ := field()

	path, err := e90dtu.NewPath(link, e90dtu.PathSettings{HostUnit: 1, RemoteUnit: 2, Airspeed: e90dtu.Airspeed62500})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(ectds10.New(path, 5).ReadConductivity(ctx))
	// Output: 1413 µS/cm <nil>
}

func ExampleDevice_SetAirspeed() {
	ctx := context.Background()
	radio := e90dtu.New(sim.NewBus(sim.NewE90DTU(1)), 1)

	if err := radio.SetAirspeed(ctx, e90dtu.Airspeed9600); err != nil {
		log.Fatal(err)
	}
	fmt.Println(radio.ReadAirspeed(ctx))
	fmt.Println(radio.SetFrequency(ctx, 868))
	// Output:
	// 9.6kbps <nil>
	// e90dtu unit 1: set frequency: 868 MHz is outside 410.125 MHz to 493.125 MHz
}

func ExampleDevice_ReadStatus() {
	ctx := context.Background()
	radio := e90dtu.New(sim.NewBus(sim.NewE90DTU(1)), 1)

	status, err := radio.ReadStatus(ctx)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(status.Battery, status.InputClosed, status.OutputOn)
	if status.RSSI == nil {
		fmt.Println("nothing heard yet")
	}
	// Output:
	// 3.9 V false false
	// nothing heard yet
}

func ExampleDevice_UpdateConfig() {
	ctx := context.Background()
	radio := e90dtu.New(sim.NewBus(sim.NewE90DTU(1, sim.E90DTUInMode(sim.E90DTUConfiguration))), 1)

	err := radio.UpdateConfig(ctx, func(c *e90dtu.Config) error {
		c.Tuning.LowPower = true
		c.Sensor.EarlyWakeUp = 2 * time.Second
		c.Alarms.Level = e90dtu.AlarmsRepeated
		c.Alarms.Battery, c.Alarms.BatteryThreshold = true, 3.6
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
	config, err := radio.ReadConfig(ctx)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(config.Tuning)
	fmt.Println(config.Tuning.Channel.Frequency(), config.Alarms.BatteryThreshold)
	// Output:
	// channel 23, airspeed 2.4kbps, network 0, LoRa address 0, packet length 240, WOR period 2s, low power on
	// 433.125 MHz 3.6 V
}

func ExampleDevice_Retune() {
	ctx := context.Background()
	link, _ := field()
	host := e90dtu.New(link, 1)

	path, err := host.Retune(ctx, 2, func(t *e90dtu.Tuning) error {
		t.Channel, t.Network = 24, 7
		return nil
	})
	if err != nil {
		log.Fatal(err) // a *RetuneError says which tuning the pair is on
	}
	fmt.Println(path.Remote().ReadFrequency(ctx))
	// Output: 434.125 MHz <nil>
}

func ExampleDevice_WatchPollReplies() {
	ctx := context.Background()
	link, simulator := field()
	path, err := e90dtu.NewPath(link, e90dtu.PathSettings{HostUnit: 1, RemoteUnit: 2})
	if err != nil {
		log.Fatal(err)
	}
	remote := path.Remote()

	command, err := e90dtu.PollCommand(5, modbus.FuncReadHoldingRegisters, 2, 1)
	if err != nil {
		log.Fatal(err)
	}
	err = remote.UpdateConfig(ctx, func(c *e90dtu.Config) error {
		c.Polling = e90dtu.Polling{Enabled: true, Cycle: 15 * time.Minute, AppendCRC: true}
		c.Polling.Entries[0] = e90dtu.PollEntry{Command: command, Timeout: time.Second}
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
	simulator.PowerCycle()            // or remote.Reboot
	stop := keepDoing(simulator.Poll) // sooner than the cycle

	for reply, err := range remote.WatchPollReplies(ctx) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(reply.Registers())
		break
	}
	stop()
	// Output: [1413] <nil>
}

func ExampleDevice_Alarms() {
	ctx := context.Background()
	link, simulator := field(sim.E90DTURegisters(0x1B60, 1), sim.E90DTURegisters(0x1B64, 1)) // battery alarm on
	defer simulator.PowerOff()
	defer keepDoing(func() { simulator.SetBattery(3.4) })()
	host := e90dtu.New(link, 1)

	for alarm, err := range host.Alarms(ctx) {
		if err != nil {
			log.Print(err) // the loop ends by itself if the error is the last
			continue
		}
		if alarm.Source == e90dtu.SourceBattery {
			fmt.Println("radio", alarm.Unit, "is down to", alarm.Battery)
			break
		}
	}
	// Output: radio 2 is down to 3.4 V
}

func ExampleDevice_Send() {
	ctx := context.Background()
	here, there := sim.NewE90DTU(1), sim.NewE90DTU(2, sim.E90DTUInMode(sim.E90DTURemote))
	sim.NewAir(here, there)
	sender, receiver := e90dtu.New(sim.NewBus(here), 1), e90dtu.New(sim.NewBus(there), 2)

	defer keepDoing(func() {
		if err := sender.Send(ctx, []byte("hello")); err != nil {
			log.Fatal(err)
		}
	})()
	for payload, err := range receiver.Receive(ctx) {
		fmt.Println(string(payload), err)
		break
	}
	// Output: hello <nil>
}
