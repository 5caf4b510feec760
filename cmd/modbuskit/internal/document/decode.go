package document

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

const maxSize = 1 << 20

// Read reads a file of at most 1 MiB, in UTF-8, UTF-16 or UTF-32.
func Read(r io.Reader) (Node, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxSize+1))
	if err != nil {
		return Node{}, err
	}
	if len(data) > maxSize {
		return Node{}, errors.New("the file is larger than 1 MiB")
	}
	text, err := decode(data)
	if err != nil {
		return Node{}, err
	}
	text = strings.TrimRight(text, "\x1a") // the end mark of DOS tools
	return Parse(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text))
}

// decode goes by the byte-order mark, or else by the zero bytes of the first
// character, which is ASCII in any file that parses.
func decode(data []byte) (string, error) {
	starts := func(prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
	zeroFrom := func(i, n int) bool { return len(data) >= i+n && bytes.Count(data[i:i+n], []byte{0}) == n }
	switch {
	case starts("\xff\xfe\x00\x00") || zeroFrom(1, 3):
		return decodeWide(data, 4, binary.LittleEndian)
	case zeroFrom(0, 2):
		return decodeWide(data, 4, binary.BigEndian)
	case starts("\xff\xfe") || zeroFrom(1, 1):
		return decodeWide(data, 2, binary.LittleEndian)
	case starts("\xfe\xff") || zeroFrom(0, 1):
		return decodeWide(data, 2, binary.BigEndian)
	}
	for i, line := range bytes.Split(data, []byte("\n")) {
		if !utf8.Valid(line) {
			return "", fmt.Errorf("line %d is not UTF-8 or UTF-16: save the file as UTF-8", i+1)
		}
	}
	return string(data), nil
}

func decodeWide(data []byte, width int, order binary.ByteOrder) (string, error) {
	if len(data)%width != 0 {
		return "", fmt.Errorf("the file starts as UTF-%d, and ends within a character", 8*width)
	}
	var words []uint16
	for ; len(data) > 0; data = data[width:] {
		if width == 2 {
			words = append(words, order.Uint16(data))
		} else {
			words = utf16.AppendRune(words, rune(order.Uint32(data)))
		}
	}
	return string(utf16.Decode(words)), nil
}
