package console

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

func escapeLines(lines []string) string {
	var b strings.Builder
	for _, line := range lines {
		b.WriteString(escape(line) + "\n")
	}
	return b.String()
}

// escape spells out what a terminal would obey or hide, in the way of Go.
func escape(text string) string {
	var b strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if unicode.IsPrint(r) && (r != utf8.RuneError || size > 1) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.Quote(text[:size]), `"`))
		}
		text = text[size:]
	}
	return b.String()
}

// escapeJSON does the same for what encoding/json leaves as it is: DEL, the C1
// controls, and marks that reverse text.
func escapeJSON(data []byte) string {
	var b strings.Builder
	for _, r := range string(data) {
		if unicode.IsPrint(r) || r == '\n' {
			b.WriteRune(r)
			continue
		}
		for _, word := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, word)
		}
	}
	return b.String()
}
