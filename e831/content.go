package e831

import (
	"encoding/hex"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
)

const maxContent = 40

// Content is the bytes of a registration packet or a heartbeat, at most 40. The
// module also stores whether they are text. The zero value is empty, and
// contents compare with ==.
//
// As text, and so in JSON, it is "text:well 7", "hex:0A0B0C", or "" if empty.
//
// Registers with no meaning read as unknown content, which has no bytes and
// cannot be written. Its text has the first register: "unknown(0xFFFF)".
type Content struct {
	data   string
	isText bool
	odd    uint16 // the first register of unknown content; never zero then
}

// TextContent returns content of ASCII text.
func TextContent(text string) Content { return Content{data: text, isText: text != ""} }

// BinaryContent returns content of any bytes.
func BinaryContent(b []byte) Content { return Content{data: string(b)} }

// Bytes returns what the module sends.
func (c Content) Bytes() []byte { return []byte(c.data) }

// String returns the text of MarshalText, with unprintable characters escaped.
func (c Content) String() string {
	quoted := fmt.Sprintf("%+q", c.text())
	return quoted[1 : len(quoted)-1]
}

// MarshalText returns text such as "text:well 7" or "hex:0A0B0C".
func (c Content) MarshalText() ([]byte, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	return []byte(c.text()), nil
}

// UnmarshalText accepts the text of MarshalText. Hex digits may have spaces
// between them.
func (c *Content) UnmarshalText(text []byte) error {
	parsed := unknownContent(string(text))
	switch kind, rest, found := strings.Cut(string(text), ":"); {
	case len(text) == 0, parsed.isUnknown():
	case found && strings.EqualFold(kind, "text"):
		parsed = TextContent(rest)
	case found && strings.EqualFold(kind, "hex"):
		b, err := hex.DecodeString(strings.Join(strings.Fields(rest), ""))
		if err != nil {
			return errs.Invalidf("%q is not pairs of hex digits", rest)
		}
		parsed = BinaryContent(b)
	default:
		return errs.Invalidf(`%q does not start with "text:" or "hex:"`, text)
	}
	if err := parsed.check(); err != nil {
		return err
	}
	*c = parsed
	return nil
}

// unknownContent returns the unknown content that text names, or else none.
func unknownContent(text string) Content {
	var c Content
	_, err := fmt.Sscanf(strings.ToLower(text), "unknown(0x%x)", &c.odd)
	if err != nil || isContentHeader(c.odd) || !strings.EqualFold(text, c.text()) {
		return Content{}
	}
	return c
}

func (c Content) isUnknown() bool { return c.odd != 0 }

func (c Content) text() string {
	switch {
	case c.isUnknown():
		return fmt.Sprintf("unknown(0x%04X)", c.odd)
	case c.data == "":
		return ""
	case c.isText:
		return "text:" + c.data
	}
	return fmt.Sprintf("hex:%X", c.data)
}

func (c Content) check() error {
	switch {
	case len(c.data) > maxContent:
		return errs.Invalidf("%d bytes is outside 0 to %d", len(c.data), maxContent)
	case c.isText && !isASCII(c.data):
		return errs.Invalidf("%q is not ASCII: give other bytes as binary (hex)", c.data)
	}
	return nil
}

func isASCII(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r >= utf8.RuneSelf })
}

// contentCodec is a format byte (1 for text), a length byte, and padded content.
var contentCodec = regmap.Codec[Content]{Len: 1 + maxContent/2, Decode: decodeContent, Encode: encodeContent}

func isContentHeader(word uint16) bool { return word>>8 <= 1 && word&0xFF <= maxContent }

func decodeContent(regs []uint16) (Content, error) {
	if !isContentHeader(regs[0]) {
		return Content{odd: regs[0]}, nil
	}
	b := regmap.Bytes(regs)
	format, length := b[0], int(b[1])
	data := b[2 : 2+length]
	if format == 1 && isASCII(string(data)) { // other bytes would not survive JSON as text
		return TextContent(string(data)), nil
	}
	return BinaryContent(data), nil
}

func encodeContent(c Content) ([]uint16, error) {
	if c.isUnknown() {
		return nil, errs.Invalidf("%v cannot be written: give text or hex, or leave the setting as it is", c)
	}
	if err := c.check(); err != nil {
		return nil, err
	}
	b := make([]byte, 2+maxContent)
	if c.isText {
		b[0] = 1
	}
	b[1] = byte(len(c.data))
	copy(b[2:], c.data)
	return regmap.Words(b), nil
}
