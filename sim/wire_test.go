package sim_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

// At 10,000 baud a character takes a millisecond.
const (
	wireBaud = 10000
	ms       = time.Millisecond

	readOne, oneRead = "\x01\x03\x00\x01\x00\x01\xD5\xCA", "\x01\x03\x02\x00\x01\x79\x84"
)

func memoryWithOne(unit uint8) *modbustest.Memory {
	m := modbustest.NewMemory(unit)
	m.SetHoldingRegisters(1, 1)
	return m
}

func delayed(d time.Duration, t modbus.Transport) modbus.Transport {
	return modbus.TransportFunc(func(ctx context.Context, req modbus.Request) (modbus.Response, error) {
		time.Sleep(d)
		return t.RoundTrip(ctx, req)
	})
}

func dialWire(t *testing.T, dial func(context.Context, string, string) (net.Conn, error)) net.Conn {
	conn, err := dial(t.Context(), "tcp", "line:1")
	expect.OK(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

func linkOn(t *testing.T, bus *sim.Bus, baud int) *transport.Link {
	link, err := transport.Open(fmt.Sprint("rtu+tcp://line:1?baud=", baud), transport.WithDialer(bus.Dialer(baud)))
	expect.OK(t, err)
	t.Cleanup(func() { link.Close() })
	return link
}

func say(t *testing.T, conn net.Conn, data string, pause time.Duration) {
	_, err := io.WriteString(conn, data)
	expect.OK(t, err)
	time.Sleep(pause)
}

// heard returns all that comes within a second.
func heard(t *testing.T, conn net.Conn) string {
	expect.OK(t, conn.SetReadDeadline(time.Now().Add(time.Second)))
	data, _ := io.ReadAll(conn)
	return string(data)
}

func TestWireTakesTimeAndShowsThatAReplyHasBegun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, start := dialWire(t, sim.NewBus(sim.NewDevice(1, memoryWithOne(1))).Dialer(wireBaud)), time.Now()
		say(t, conn, readOne[:3], ms)
		say(t, conn, readOne[3:], 0)
		var got string
		for buf := make([]byte, 9); len(got) < 24; {
			n, err := conn.Read(buf)
			expect.OK(t, err)
			got += fmt.Sprintf("%d at %v, ", n, time.Since(start))
		}
		if want := "1 at 12.5ms, 6 at 18.5ms, "; got != want { // 8 + 3.5 + 7 characters
			t.Errorf("got %s, want %s", got, want)
		}
	})
}

func TestOverlappingRepliesCollide(t *testing.T) {
	for _, second := range []time.Duration{0, ms / 2, 6*ms + ms/2, 7 * ms} {
		synctest.Test(t, func(t *testing.T) {
			bus := sim.NewBus(sim.NewDevice(1, memoryWithOne(1)), sim.NewDevice(1, delayed(second, memoryWithOne(1))))
			regs, err := modbus.NewClient(linkOn(t, bus, wireBaud), 1).ReadHoldingRegisters(t.Context(), 1, 1)
			if overlap := second < 7*ms; (err != nil) != overlap {
				t.Errorf("with a second reply after %v: got %v, %v", second, regs, err)
			}
			time.Sleep(time.Second)
		})
	}
}

func TestRequestAndReplyCollide(t *testing.T) {
	// The reply is on the line from 31.5 ms to 38.5 ms, and a request takes 8 ms.
	for after, collides := range map[time.Duration]bool{23 * ms: false, 24 * ms: true, 38 * ms: true, 39 * ms: false} {
		synctest.Test(t, func(t *testing.T) {
			device := modbustest.NewRecorder(memoryWithOne(1))
			conn := dialWire(t, sim.NewBus(sim.NewDevice(1, delayed(20*ms, device))).Dialer(wireBaud))
			say(t, conn, readOne, after)
			say(t, conn, readOne, 0)
			got, served := heard(t, conn), len(device.Exchanges())
			if collides && (served != 1 || got == oneRead || len(got) != 7) || !collides && got != oneRead+oneRead {
				t.Errorf("after %v: %d served, and heard % X", after, served, got)
			}
			say(t, conn, readOne, 0)
			expect.Value(t, oneRead)(heard(t, conn), nil)
		})
	}
}

func TestConnectionsShareTheLine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := memoryWithOne(1)
		dial := sim.NewBus(sim.NewDevice(1, device)).Dialer(wireBaud)
		first := dialWire(t, dial)
		say(t, first, readOne, 0)
		first.Close()
		second, third := dialWire(t, dial), dialWire(t, dial)
		expect.Value(t, oneRead)(heard(t, second), nil)

		say(t, second, readOne, ms)
		say(t, third, readOne, 0)
		expect.Value(t, "")(heard(t, second), nil)

		device.Emit([]byte("unasked"))
		expect.Value(t, "unasked")(heard(t, second), nil)
	})
}

func TestDeviceOnAWireHearsOnlyItsBaudRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for baud, want := range map[int]error{9600: nil, 19200: modbus.ErrTimeout} {
			c := modbus.NewClient(linkOn(t, sim.NewBus(sim.NewECTDS10(1)), baud), 1)
			if _, err := c.ReadInputRegisters(t.Context(), 0, 1); !errors.Is(err, want) {
				t.Errorf("at %d baud: got %v, want %v", baud, err, want)
			}
		}
	})
}

func TestBadDials(t *testing.T) {
	_, err := sim.NewBus().Dialer(0)(t.Context(), "tcp", "line:1")
	expect.Error(t, err, modbus.ErrInvalid, "baud rate of 0")
	_, err = sim.NewBus().Dialer(9600)(t.Context(), "udp", "line:1")
	expect.Error(t, err, modbus.ErrInvalid, "rtu+tcp")
}

func TestOwnDeviceBehindARadio(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		host, remote, meter := sim.NewE90DTU(1), sim.NewE90DTU(2, sim.E90DTUInMode(sim.E90DTURemote)), memoryWithOne(9)
		sim.NewAir(host, remote)
		sim.NewBus(remote, sim.NewDevice(9, meter))
		path, err := e90dtu.New(linkOn(t, sim.NewBus(host), 9600), 1).PathTo(t.Context(), 2)
		expect.OK(t, err)
		expect.OK(t, modbus.NewClient(path, 9).WriteRegister(t.Context(), 1, 77))
		expect.Value(t, uint16(77))(meter.HoldingRegister(1), nil)
	})
}

func TestOwnDeviceObeysBroadcastsAndIgnoresOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		memory := memoryWithOne(1)
		recorder := modbustest.NewRecorder(memory)
		bus := sim.NewBus(sim.NewDevice(1, recorder))
		expect.OK(t, modbus.NewClient(bus, 1).Broadcast().WriteRegister(t.Context(), 1, 5))
		expect.Value(t, uint16(5))(memory.HoldingRegister(1), nil)

		_, err := modbus.NewClient(bus, 1).ReadDeviceID(t.Context())
		expect.Error(t, err, modbus.ExceptionIllegalFunction, "")
		_, err = modbus.NewClient(bus, 2).ReadDeviceID(t.Context())
		if !errors.Is(err, modbus.ErrTimeout) || errors.Is(err, modbus.ErrOutcomeUnknown) {
			t.Errorf("got %v, want a plain timeout", err)
		}
		if len(recorder.Exchanges()) != 2 || len(recorder.Writes()) != 1 {
			t.Errorf("the device got %v", recorder.Exchanges())
		}
	})
}

func TestOwnDeviceThatHangsIsSilentAndComesBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		faulty := modbustest.NewFaulty(memoryWithOne(1))
		faulty.Always(func(ctx context.Context, _ modbus.Request, _ modbus.Transport) (modbus.Response, error) {
			<-ctx.Done()
			return modbus.Response{}, ctx.Err()
		}, nil)
		bus := sim.NewBus(sim.NewDevice(1, faulty), sim.NewDevice(2, memoryWithOne(2)))
		read := func(unit uint8) error {
			_, err := modbus.NewClient(bus, unit).ReadHoldingRegisters(t.Context(), 1, 1)
			return err
		}
		for range 20 {
			expect.Error(t, read(1), modbus.ErrTimeout, "within 1s")
			expect.OK(t, read(2))
		}
		faulty.Reset()
		time.Sleep(5 * time.Second)
		expect.OK(t, read(1))
	})
}

func TestDeviceIDIsRepeatedOnALink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := modbustest.NewFaulty(modbus.TransportFunc(func(_ context.Context, req modbus.Request) (modbus.Response, error) {
			id := req.Data[2] // one object in each part
			more := []byte{0xFF, 0xFF, 0}[id]
			return modbus.Response{Function: req.Function, Data: []byte{0x0E, 1, 1, more, (id + 1) & more, 1, id, 1, "VPR"[id]}}, nil
		}))
		device.Once(modbustest.LoseRequest(), func(req modbus.Request) bool { return req.Data[2] == 1 })
		c := modbus.NewClient(linkOn(t, sim.NewBus(sim.NewDevice(1, device)), 9600), 1)
		expect.Value(t, modbus.DeviceID{Vendor: "V", Product: "P", Revision: "R"})(c.ReadDeviceID(t.Context()))

		device.Always(modbustest.LoseRequest(), nil)
		if _, err := c.ReadDeviceID(t.Context()); !errors.Is(err, modbus.ErrTimeout) || errors.Is(err, modbus.ErrOutcomeUnknown) {
			t.Errorf("got %v, want a plain timeout", err)
		}
	})
}
