package value

import (
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

// Plain undoes what word processors and East Asian keyboards make of ASCII:
// wide digits, letters and marks, dashes, curly quotes and odd spaces.
//
// Unicode's own NFKC would go too far, and turn 10² into 102.
func Plain(text string) string { return strings.Map(PlainRune, text) }

// PlainRune is [Plain] for one character. It returns -1 for an invisible one.
func PlainRune(r rune) rune {
	if folded := width.LookupRune(r).Folded(); folded != 0 {
		r = folded
	}
	switch {
	case strings.ContainsRune("\u00ad\u200b\u200e\u200f\u2060\ufeff", r):
		return -1
	case unicode.Is(unicode.Zs, r):
		return ' '
	case r == '−' || unicode.Is(unicode.Pd, r):
		return '-'
	case strings.ContainsRune("“”„‟″«»「」", r):
		return '"'
	case strings.ContainsRune("‘’‚‛′", r):
		return '\''
	}
	if i := strings.IndexRune(chineseMarks, r); i >= 0 {
		return rune(asciiMarks[i/len("。")])
	}
	return r
}

// What a Chinese keyboard gives for the keys of asciiMarks.
const chineseMarks, asciiMarks = "。、【】", ".,[]"

// Unquoted takes off quotes around text. A shell leaves curly ones on, and that
// of Windows some straight ones too.
func Unquoted(text string) string {
	runes := []rune(text)
	if last := len(runes) - 1; last > 0 && IsQuote(runes[0]) && IsQuote(runes[last]) {
		return string(runes[1:last])
	}
	return text
}

// IsQuote reports whether r is a quotation mark of any kind.
func IsQuote(r rune) bool { return PlainRune(r) == '"' || PlainRune(r) == '\'' }

func tidy(text string) string { return strings.ToLower(strings.TrimSpace(Plain(Unquoted(text)))) }
