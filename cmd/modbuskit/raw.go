package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/console"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
	"github.com/modbuskit/modbuskit/modbus"
)

// rawAccess is the "raw" commands, which work on any Modbus device.
type rawAccess struct {
	*session
	unit   option[uint8]
	format option[wordFormat]
	order  option[modbus.WordOrder]
}

// A rawValue is one line of a read.
type rawValue struct {
	Address int             `json:"address"`
	Value   json.RawMessage `json:"value"`
}

func rawCommand(s *session) *cobra.Command {
	r := &rawAccess{session: s}
	cmd := group("raw", "Read and write the registers and bits of any Modbus device",
		action("read holding|input|coil|discrete ADDRESS [COUNT]", "Read values from an address on, counted from 0 as on the wire", r.read),
		action("write holding|coil ADDRESS VALUE...", "Write values from an address on, in one request", r.write))
	s.defineLinkFlags(cmd)
	r.unit.define(cmd, "unit", "the device's Modbus `UNIT` (default 1)", integer[uint8](0, 255))
	r.format.define(cmd, "type", "the `TYPE` of each value: uint16, int16, uint32, int32 or float32 (default uint16)", parseWordFormat)
	r.order.define(cmd, "order", "the byte `ORDER` of a 32-bit type: ABCD, CDAB, BADC or DCBA (default ABCD)", named[modbus.WordOrder])
	return cmd
}

// A rawSpan is where values lie.
type rawSpan struct {
	table  string
	addr   uint16
	isBits bool
	format wordFormat
}

func (r *rawAccess) span(args []string, tables ...string) (s rawSpan, err error) {
	if s.table, err = value.Choice(args[0], tables...); err != nil {
		return s, err
	}
	if s.addr, err = argument("address", args[1], parseAddress); err != nil {
		return s, err
	}
	s.isBits, s.format = s.table == "coil" || s.table == "discrete", r.format.or(wordFormats[0])
	s.format.order = r.order.value
	switch {
	case s.isBits && r.format.given:
		err = fmt.Errorf("--type is for registers, and a %s is one bit", s.table)
	case r.order.given && s.format.width == 1:
		err = errors.New("--order needs a 32-bit --type")
	case int(s.addr)+s.format.width > 0x10000:
		err = fmt.Errorf("a %s does not fit at the last address", s.format.name)
	}
	return s, err
}

// most returns how many values fit in one request, and below the last address.
func (s rawSpan) most(bits, registers int) int {
	if s.isBits {
		registers = bits
	}
	return min(registers, 0x10000-int(s.addr)) / s.format.width
}

func parseAddress(text string) (uint16, error) {
	addr, err := rawInteger(text, 0, 0xFFFF)
	return uint16(addr), err
}

func (r *rawAccess) with(ctx context.Context, use func(*modbus.Client) error) error {
	return r.connect(ctx, func(t modbus.Transport) error {
		return use(modbus.NewClient(t, r.unit.or(1), modbus.WithTimeout(r.timeout.value)))
	})
}

func (r *rawAccess) read(ctx context.Context, args []string) error {
	s, err := r.span(args, "holding", "input", "coil", "discrete")
	if err != nil {
		return err
	}
	count, err := argument("count", append(args, "1")[2], integer(1, s.most(modbus.MaxReadBits, modbus.MaxReadRegisters)))
	if err != nil {
		return err
	}
	return r.with(ctx, func(c *modbus.Client) error {
		var values []rawValue
		var lines []string
		add := func(asJSON, text string) {
			addr := int(s.addr) + len(values)*s.format.width
			values = append(values, rawValue{addr, json.RawMessage(asJSON)})
			lines = append(lines, fmt.Sprintf("0x%04X %5d  %s", addr, addr, text))
		}
		readBits, readRegisters := c.ReadCoils, c.ReadHoldingRegisters
		if s.table == "discrete" || s.table == "input" {
			readBits, readRegisters = c.ReadDiscreteInputs, c.ReadInputRegisters
		}
		if s.isBits {
			bits, err := readBits(ctx, s.addr, uint16(count))
			if err != nil {
				return err
			}
			for _, on := range bits {
				add(strconv.FormatBool(on), onOffWord(on))
			}
		} else {
			registers, err := readRegisters(ctx, s.addr, uint16(count*s.format.width))
			if err != nil {
				return err
			}
			for words := range slices.Chunk(registers, s.format.width) {
				add(s.format.decode(words))
			}
		}
		return console.Result(r.con, struct {
			Values []rawValue `json:"values"`
		}{values}, lines...)
	})
}

func (r *rawAccess) write(ctx context.Context, args []string) error {
	s, err := r.span(args, "holding", "coil")
	if err != nil {
		return err
	}
	texts := args[2:]
	if most := s.most(modbus.MaxWriteBits, modbus.MaxWriteRegisters); len(texts) > most {
		return fmt.Errorf("%d values are more than the %d that fit", len(texts), most)
	}
	var bits []bool
	var registers []uint16
	for _, text := range texts {
		var on bool
		var words []uint16
		if s.isBits {
			on, err = value.Switch(text)
			bits = append(bits, on)
		} else {
			words, err = s.format.encode(text)
			registers = append(registers, words...)
		}
		if err != nil {
			return fmt.Errorf("value: %w", err)
		}
	}
	warnings := []string{fmt.Sprintf("A raw write skips every check of the drivers: at 0x%04X it may switch a load, or cut unit %d off.", s.addr, r.unit.or(1))}
	if r.unit.or(1) == 0 {
		warnings = append(warnings, "Every device on a serial line obeys unit 0, and none answers.")
	}
	return r.with(ctx, func(c *modbus.Client) error {
		switch err = r.confirm(ctx, warnings...); {
		case err != nil:
		case len(bits) == 1:
			err = c.WriteCoil(ctx, s.addr, bits[0])
		case s.isBits:
			err = c.WriteCoils(ctx, s.addr, bits)
		case len(registers) == 1:
			err = c.WriteRegister(ctx, s.addr, registers[0])
		default:
			err = c.WriteRegisters(ctx, s.addr, registers)
		}
		return r.done(err, "Written.")
	})
}
