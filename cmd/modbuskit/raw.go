package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/console"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
	"github.com/modbuskit/modbuskit/modbus"
)

// rawAccess is the "raw" commands, which work on any Modbus device.
type rawAccess struct {
	*session
	unit     option[uint8]
	wordType option[string]
	order    option[modbus.WordOrder]
	watch    watchFlags
	multiple bool
}

func rawCommand(s *session) *cobra.Command {
	r := &rawAccess{session: s}
	read := action("read holding|input|coil|discrete ADDRESS [COUNT]", "Read values from an address on, counted from 0 as on the wire", r.read)
	r.watch.define(read)
	write := action("write holding|coil ADDRESS VALUE...", "Write values from an address on, in one request", r.write)
	write.Flags().BoolVar(&r.multiple, "multiple", false, "use function 16 even for one register, and 15 for one coil")

	cmd := group("raw", "Read and write the registers and bits of any Modbus device", withCSV(read), write)
	hintAtAddresses(read)
	hintAtAddresses(write)
	s.defineLinkFlags(cmd)
	r.unit.define(cmd, "unit", "the device's Modbus `UNIT` (default 1)", integer[uint8](0, 255))
	r.wordType.define(cmd, "type", "the `TYPE` of each value: "+strings.Join(wordTypes, ", ")+"; a text's COUNT is in registers (default uint16)", parseWordType)
	r.order.define(cmd, "order", "the byte `ORDER` of a 32-bit or 64-bit type: ABCD, CDAB, BADC or DCBA; BADC swaps a text's bytes (default ABCD)", named[modbus.WordOrder])
	return cmd
}

// A rawSpan is where values lie.
type rawSpan struct {
	table          string
	addr           uint16
	isBits, isText bool
	format         wordFormat // of one register, if it is a text
	hint           string     // if the address may be a manual's number
}

func (r *rawAccess) span(args []string, tables ...string) (s rawSpan, err error) {
	if s.table, err = value.Choice(args[0], tables...); err != nil {
		return s, err
	}
	s.hint = addressHint(args[1])
	if s.addr, err = argument("address", args[1], parseAddress); err != nil {
		if s.hint != "" {
			err = hinted{err, s.hint}
		}
		return s, err
	}
	s.isBits, s.isText = s.table == "coil" || s.table == "discrete", r.wordType.value == textType
	s.format = numberFormat(r.wordType.value, r.order.value)
	switch {
	case s.isBits && r.wordType.given:
		err = fmt.Errorf("--type is for registers, and a %s is one bit", s.table)
	case s.isText && r.order.value != modbus.ABCD && r.order.value != modbus.BADC:
		err = errors.New("a text's --order is ABCD, or BADC if its bytes are swapped")
	case r.order.given && s.format.width == 1 && !s.isText:
		err = errors.New("--order needs a 32-bit or 64-bit --type, or text")
	case int(s.addr)+s.format.width > 0x10000:
		err = fmt.Errorf("a %s does not fit at the last address", r.wordType.value)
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

func parseAddress(text string) (uint16, error) { return rawInteger[uint16](text, 0, 0xFFFF) }

var (
	manualsNumber = regexp.MustCompile(`^([0134])x?([0-9]{4,5})$`)
	manualsTables = map[string]string{"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
)

// addressHint reads text as manuals write addresses: a digit for the table, and
// then a count from 1.
func addressHint(text string) string {
	text = strings.ToLower(strings.TrimSpace(value.Plain(text)))
	m := manualsNumber.FindStringSubmatch(text)
	if m == nil || strings.HasPrefix(text, "0x") {
		return ""
	}
	n, _ := strconv.Atoi(m[2])
	if n < 1 || n > 0x10000 {
		return ""
	}
	return fmt.Sprintf(`A manual's %s is address %d on the wire: write "%s %d".`, text, n-1, manualsTables[m[1]], n-1)
}

// hintAtAddresses refuses a manual's number in the table's place, as in "read 40001".
func hintAtAddresses(cmd *cobra.Command) {
	check := cmd.Args
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 && addressHint(args[0]) != "" {
			return hinted{fmt.Errorf("the table is missing: the form is %q", cmd.Use), addressHint(args[0])}
		}
		return check(cmd, args)
	}
}

// with runs use on the unit. A register at 40001 may be real, so only a failure
// brings the hint.
func (r *rawAccess) with(ctx context.Context, s rawSpan, use func(*modbus.Client) error) error {
	opts := []modbus.Option{modbus.WithTimeout(r.timeout.value)}
	if s.format.width > 2 && !s.isText { // a radio path splits long reads between pairs
		opts = append(opts, modbus.WithWholeReads())
	}
	err := r.connect(ctx, func(t modbus.Transport) error { return use(modbus.NewClient(t, r.unit.or(1), opts...)) })
	if s.hint != "" && (errors.As(err, new(modbus.Exception)) || errors.Is(err, modbus.ErrTimeout)) {
		return hinted{err, s.hint}
	}
	return err
}

func (r *rawAccess) read(ctx context.Context, args []string) error {
	s, err := r.span(args, "holding", "input", "coil", "discrete")
	if err != nil {
		return err
	}
	if s.isText && len(args) < 3 {
		return errors.New("COUNT is missing: a text needs its length in registers")
	}
	count, err := argument("count", append(args, "1")[2], integer(1, s.most(modbus.MaxReadBits, modbus.MaxReadRegisters)))
	if err == nil {
		err = r.watch.check()
	}
	if err != nil {
		return err
	}
	if s.isText {
		s.format, count = textFormat(count, r.order.value), 1
	}
	return r.with(ctx, s, func(c *modbus.Client) error {
		if r.watch.interval.given {
			return watch(ctx, r.session, r.watch, func() (rawReading, error) { return s.read(ctx, c, count) })
		}
		reading, err := s.read(ctx, c, count)
		if err != nil {
			return err
		}
		return console.Result(r.con, reading, reading.lines()...)
	})
}

func (s rawSpan) read(ctx context.Context, c *modbus.Client, count int) (r rawReading, err error) {
	add := func(v rawValue) {
		v.Address = int(s.addr) + len(r.Values)*s.format.width
		r.Values = append(r.Values, v)
	}
	readBits, readRegisters := c.ReadCoils, c.ReadHoldingRegisters
	if s.table == "discrete" || s.table == "input" {
		readBits, readRegisters = c.ReadDiscreteInputs, c.ReadInputRegisters
	}
	if s.isBits {
		bits, err := readBits(ctx, s.addr, uint16(count))
		for _, on := range bits {
			add(bitValue(on))
		}
		return r, err
	}
	registers, err := readRegisters(ctx, s.addr, uint16(count*s.format.width))
	for words := range slices.Chunk(registers, s.format.width) {
		v, err := s.format.decode(words)
		if err != nil {
			return r, err
		}
		add(v)
	}
	return r, err
}

// A rawReading is the result of one read.
type rawReading struct {
	Values []rawValue `json:"values"`
}

type rawValue struct {
	Address int             `json:"address"`
	Value   json.RawMessage `json:"value"` // nil for a float that is not finite

	text, hex string
	isNumber  bool
}

func (r rawReading) lines() (lines []string) {
	for _, v := range r.Values {
		line := fmt.Sprintf("0x%04X %5d  ", v.Address, v.Address)
		if v.hex != "" {
			line += v.hex + "  "
		}
		lines = append(lines, line+v.text)
	}
	return lines
}

// Fields has one for each value, under its address.
func (r rawReading) Fields() (fields []console.Field) {
	for _, v := range r.Values {
		f := console.Field{Key: strconv.Itoa(v.Address), Value: string(v.Value), Label: fmt.Sprintf("0x%04X", v.Address), Text: v.text, IsNumber: v.isNumber}
		if strings.HasPrefix(f.Value, `"`) {
			f.Value = v.text
		}
		fields = append(fields, f)
	}
	return fields
}

func (r *rawAccess) write(ctx context.Context, args []string) error {
	s, err := r.span(args, "holding", "coil")
	if err != nil {
		return err
	}
	texts := args[2:]
	count := len(texts)
	if s.isText {
		if count > 1 {
			return fmt.Errorf("unexpected argument %q: put a text with spaces in quotes", texts[1])
		}
		count = len(texts[0])/2 + len(texts[0])%2
	}
	if most := s.most(modbus.MaxWriteBits, modbus.MaxWriteRegisters); count > most {
		return fmt.Errorf("%d values are more than the %d that fit", count, most)
	}
	if s.isText {
		s.format = textFormat(max(count, 1), r.order.value)
	}
	bits, registers, err := s.encode(texts)
	if err != nil {
		return fmt.Errorf("value: %w", err)
	}
	warnings := []string{fmt.Sprintf("A raw write skips every check of the drivers: at 0x%04X it may switch a load, or cut unit %d off.", s.addr, r.unit.or(1))}
	if s.hint != "" {
		warnings = append(warnings, s.hint)
	}
	if r.unit.or(1) == 0 {
		warnings = append(warnings, "Every device on a serial line obeys unit 0, and none answers.")
	}
	return r.with(ctx, s, func(c *modbus.Client) error {
		switch err = r.confirm(ctx, warnings...); {
		case err != nil:
		case len(bits) == 1 && !r.multiple:
			err = c.WriteCoil(ctx, s.addr, bits[0])
		case s.isBits:
			err = c.WriteCoils(ctx, s.addr, bits)
		case len(registers) == 1 && !r.multiple:
			if err = c.WriteRegister(ctx, s.addr, registers[0]); errors.Is(err, modbus.ExceptionIllegalFunction) {
				err = hinted{err, "Some devices take only function 16: give --multiple."}
			}
		default:
			err = c.WriteRegisters(ctx, s.addr, registers)
		}
		return r.done(err, "Written.")
	})
}

func (s rawSpan) encode(texts []string) (bits []bool, registers []uint16, err error) {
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
			return nil, nil, err
		}
	}
	return bits, registers, nil
}
