package sim

import (
	"encoding/binary"
	"sync"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/units"
)

// An ECTDS10 is a conductivity transmitter with its electrode in a liquid.
//
// Calibration takes whatever the electrode senses for the standard, so the
// wrong liquid spoils later readings. The address, baud rate, protocol,
// response delay and active output change at [ECTDS10.PowerCycle] only.
//
// Where the manual is silent the simulator invents. Its active output is a
// function 03 reply with registers 0 to 4, and in that mode it answers no
// request, because the only documented way out is [ECTDS10.PressReset].
type ECTDS10 struct {
	mu       sync.Mutex
	bus      *Bus
	cell     ectds10Cell
	settings ectds10Settings
	port     *ectds10Port // nil without power
	storing  ectds10Storing
}

// An ectds10Port is the serial settings as they were when power came on.
type ectds10Port struct {
	unit     uint8
	baud     int
	ascii    bool
	delay    time.Duration
	interval time.Duration
	output   *time.Timer // nil without active output
}

// NewECTDS10 returns a probe with factory settings that answers as unit. It is
// in a liquid of 1413 µS/cm at 25 °C.
func NewECTDS10(unit uint8) *ECTDS10 {
	d := &ECTDS10{
		cell:     ectds10Cell{conductivity: ectds10LowStandard, temperature: ectds10Reference, sensitivity: 1},
		settings: ectds10FactorySettings(),
	}
	d.settings[ectds10Address] = uint16(unit)
	d.PowerCycle()
	return d
}

// SetConductivity sets what the liquid conducts at 25 °C. It conducts 2 % more
// for each degree above that, which the factory settings compensate exactly.
func (d *ECTDS10) SetConductivity(c units.MicrosiemensPerCm) {
	d.locked(func() { d.cell.moveTo(float64(c)) })
}

// SetSettling makes the electrode follow each later [ECTDS10.SetConductivity]
// slowly: it closes 63 % of the gap in every timeConstant. Zero is at once.
func (d *ECTDS10) SetSettling(timeConstant time.Duration) {
	d.locked(func() {
		d.cell.moveTo(d.cell.conductivity)
		d.cell.settling = timeConstant
	})
}

// SetCoarse rounds the conductivity to the manual's resolution, 10 µS/cm and
// 50 µS/cm above 10000. Until then it has steps of 1 µS/cm.
func (d *ECTDS10) SetCoarse(on bool) { d.locked(func() { d.cell.coarse = on }) }

// SetCalibrationDelay makes the probe take its point this long after it has
// confirmed the command to calibrate. It holds the old point meanwhile.
func (d *ECTDS10) SetCalibrationDelay(delay time.Duration) {
	d.locked(func() { d.storing.delay = delay })
}

// SetIgnoresCalibration makes the probe confirm the command to calibrate, and do nothing.
func (d *ECTDS10) SetIgnoresCalibration(on bool) { d.locked(func() { d.storing.never = on }) }

// SetTemperature sets the liquid's temperature. The transmitter's board, with
// the onboard sensor, stays at 25 °C.
func (d *ECTDS10) SetTemperature(t units.Celsius) {
	d.locked(func() { d.cell.temperature = float64(t) })
}

// SetDry lifts the electrode out of the liquid, where it reads a conductivity
// of 0, or puts it back.
func (d *ECTDS10) SetDry(dry bool) { d.locked(func() { d.cell.dry = dry }) }

// SetSensitivity ages the electrode: at 0.9 it senses 90 % of what a new one
// does, until it is calibrated at both standards.
func (d *ECTDS10) SetSensitivity(factor float64) {
	d.locked(func() { d.cell.sensitivity = factor })
}

// SetTemperatureFault breaks the temperature sensor: its register holds code,
// such as -32768, and the conductivity goes uncompensated. Zero repairs it.
func (d *ECTDS10) SetTemperatureFault(code int16) { d.locked(func() { d.cell.fault = code }) }

// PressReset holds down the SET button, which brings back the factory
// settings and erases the calibration. After the next power cycle the probe is
// unit 1 at 9600 baud.
func (d *ECTDS10) PressReset() { d.locked(func() { d.settings = ectds10FactorySettings() }) }

// PowerOff silences the probe until the next power cycle. It stops the timer
// of the active output.
func (d *ECTDS10) PowerOff() { d.locked(d.powerOff) }

// PowerCycle switches the probe off and on, which applies the stored serial
// settings. A reply that was being delayed is lost.
func (d *ECTDS10) PowerCycle() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.powerOff()
	port := &ectds10Port{
		unit:     uint8(d.settings[ectds10Address]),
		baud:     1200 << d.settings[ectds10Baud],
		ascii:    d.settings[ectds10Protocol] == 1,
		delay:    time.Duration(d.settings[ectds10ResponseDelay]) * 10 * time.Millisecond,
		interval: time.Duration(d.settings[ectds10OutputInterval]) * time.Second,
	}
	if port.interval > 0 {
		port.output = time.AfterFunc(port.interval, func() { d.sendOutput(port) })
	}
	d.port = port
}

func (d *ECTDS10) powerOff() {
	if d.port != nil && d.port.output != nil {
		d.port.output.Stop()
	}
	d.port = nil
}

func (d *ECTDS10) locked(f func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	f()
}

func (d *ECTDS10) currentPort() *ectds10Port {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.port
}

func (d *ECTDS10) attach(b *Bus) { d.locked(func() { d.bus = b }) }

func (d *ECTDS10) receive(p packet) {
	port := d.currentPort()
	if port == nil || !port.hears(p) {
		return
	}
	if reply := p.reply; port.delay > 0 {
		p.reply = func(data []byte) {
			time.AfterFunc(port.delay, func() {
				if d.currentPort() == port {
					reply(data)
				}
			})
		}
	}
	p.serve(port.unit, d.handle)
}

func (port *ectds10Port) hears(p packet) bool {
	otherProtocol := p.line.ascii
	if port.ascii {
		otherProtocol = p.line.rtu
	}
	return port.interval == 0 && !otherProtocol && p.atBaud(port.baud)
}

func (d *ECTDS10) sendOutput(port *ectds10Port) {
	d.mu.Lock()
	if d.port != port {
		d.mu.Unlock()
		return
	}
	port.output.Reset(port.interval)
	bus, measured := d.bus, d.cell.measure(d.settings)
	d.mu.Unlock()

	data := []byte{2 * (ectds10TDS + 1)}
	for _, word := range measured[:ectds10TDS+1] {
		data = binary.BigEndian.AppendUint16(data, word)
	}
	bus.emit(frame.RTU.Append(nil, frame.Message{Unit: port.unit, Function: modbus.FuncReadHoldingRegisters, Data: data}))
}
