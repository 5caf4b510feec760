// Package document reads JSON as people edit it. Beyond the standard it takes
// comments, a comma before a closing bracket, values without quotes, such as 12V
// or 0,5, and the curly quotes and wide marks of [value.Plain]. It keeps
// duplicate keys and line numbers, and leaves it to the caller to say what a
// value means.
package document

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
)

// A Kind is the shape of a [Node].
type Kind int

// The kinds. Numbers, strings and booleans are all scalars.
const (
	Scalar Kind = iota
	Null
	List
	Object
)

// A Node is one value of a document.
type Node struct {
	Kind  Kind
	Line  int
	Key   string // in an object
	Text  string // of a scalar, without its quotes
	Bare  bool   // the scalar had no quotes
	Items []Node // of a list or an object
}

const maxDepth = 16

type parser struct {
	rest      string
	line      int
	curlyLine int // the last with a curly quote inside a string
}

// Parse reads the one value that text holds.
func Parse(text string) (Node, error) {
	p := &parser{rest: text, line: 1}
	if p.skip(); p.rest == "" {
		return Node{}, errors.New("there is nothing in it")
	}
	start := *p
	n, err := p.value(0, false)
	switch p.skip(); {
	case err != nil || p.rest == "":
	case n.Kind == Scalar: // a title, or another format
		err = start.expected("JSON that starts with {")
	default:
		err = p.expected("nothing more")
	}
	return n, err
}

func (p *parser) value(depth int, inObject bool) (n Node, err error) {
	p.skip()
	n.Line = p.line
	switch {
	case depth > maxDepth:
		err = fmt.Errorf("line %d: values are nested more than %d deep", p.line, maxDepth)
	case p.take('{'):
		n.Kind = Object
		n.Items, err = p.items('}', func() (Node, error) { return p.member(depth + 1) })
	case p.take('['):
		n.Kind = List
		n.Items, err = p.items(']', func() (Node, error) { return p.value(depth+1, false) })
	case value.IsQuote(p.next()):
		n.Text, err = p.quoted()
	default:
		n.Bare = true
		if n.Text = p.bare(inObject); n.Text == "" {
			err = p.expected("a value")
		} else if strings.EqualFold(n.Text, "null") {
			n.Kind = Null
		}
	}
	return n, err
}

func (p *parser) items(closing rune, next func() (Node, error)) ([]Node, error) {
	var items []Node
	for !p.take(closing) {
		item, err := next()
		if err != nil {
			return nil, err
		}
		items = append(items, item)
		if !p.take(',') && p.next() != closing {
			return nil, p.expected("a comma or " + string(closing))
		}
	}
	return items, nil
}

func (p *parser) member(depth int) (Node, error) {
	if !value.IsQuote(p.next()) {
		return Node{}, p.expected("a key in quotes")
	}
	key, err := p.quoted()
	if err != nil {
		return Node{}, err
	}
	if !p.take(':') {
		return Node{}, p.expected("a colon")
	}
	n, err := p.value(depth, true)
	n.Key = key
	return n, err
}

// quoted reads a string. One that opens as in standard JSON also ends so, and
// any other at the next quote that looks like its first.
func (p *parser) quoted() (string, error) {
	opening, start := utf8.DecodeRuneInString(p.rest)
	var standard strings.Builder
	escaped := false
	for i, r := range p.rest[start:] {
		switch {
		case r == '\n':
			return "", p.unclosed(standard.String())
		case escaped:
			escaped = false
		case r == opening || opening != '"' && value.PlainRune(r) == value.PlainRune(opening):
			var text string
			if err := json.Unmarshal([]byte(`"`+standard.String()+`"`), &text); err != nil {
				return "", fmt.Errorf("line %d: %w", p.line, err)
			}
			p.noteQuotes(text)
			p.advance(start + i + utf8.RuneLen(r))
			return text, nil
		case r == '\\':
			escaped = true
		case r == '"' || r == '\t':
			fmt.Fprintf(&standard, `\u%04x`, r)
			continue
		}
		standard.WriteRune(r)
	}
	return "", p.unclosed(standard.String())
}

func (p *parser) unclosed(text string) error {
	p.noteQuotes(text)
	return p.errorf("the closing quote is missing")
}

// noteQuotes remembers a string that may have run past a curly closing quote.
func (p *parser) noteQuotes(text string) {
	if strings.ContainsFunc(text, func(r rune) bool { return r != '"' && value.PlainRune(r) == '"' }) {
		p.curlyLine = p.line
	}
}

// bare reads a value without quotes. In an object a key follows each comma, so
// one between two digits belongs to the number.
func (p *parser) bare(inObject bool) string {
	end, previous := 0, ' '
	for end < len(p.rest) {
		r, size := plainAt(p.rest[end:])
		following, _ := plainAt(p.rest[end+size:])
		decimal := r == ',' && inObject && isDigit(previous) && isDigit(following)
		if !decimal && strings.ContainsRune(",{}[]\"\n#", r) || r == '/' && (following == '/' || following == '*') {
			break
		}
		end, previous = end+size, r
	}
	text := strings.TrimFunc(p.rest[:end], isBlank)
	p.advance(end)
	return text
}

func isDigit(r rune) bool { return r >= '0' && r <= '9' }

// plainAt returns the plain form of text's first character, and its own size.
func plainAt(text string) (r rune, size int) {
	r, size = utf8.DecodeRuneInString(text)
	return value.PlainRune(r), size
}

func (p *parser) next() rune {
	r, _ := plainAt(p.rest)
	return r
}

// take skips blanks, and then mark if that comes next.
func (p *parser) take(mark rune) bool {
	p.skip()
	r, size := plainAt(p.rest)
	if r == mark {
		p.advance(size)
	}
	return r == mark
}

// skip passes blanks and comments. It stops at a comment that never ends.
func (p *parser) skip() {
	for {
		p.advance(len(p.rest) - len(strings.TrimLeftFunc(p.rest, isBlank)))
		switch {
		case strings.HasPrefix(p.rest, "//") || strings.HasPrefix(p.rest, "#"):
			comment, _, _ := strings.Cut(p.rest, "\n")
			p.advance(len(comment))
		case strings.HasPrefix(p.rest, "/*") && strings.Contains(p.rest[2:], "*/"):
			p.advance(strings.Index(p.rest[2:], "*/") + len("/**/"))
		default:
			return
		}
	}
}

// isBlank includes what is invisible, such as the byte-order mark.
func isBlank(r rune) bool { return unicode.IsSpace(r) || value.PlainRune(r) < 0 }

func (p *parser) advance(n int) {
	p.line += strings.Count(p.rest[:n], "\n")
	p.rest = p.rest[n:]
}

func (p *parser) expected(what string) error {
	if p.rest == "" {
		return p.errorf("expected %s, but it ends there", what)
	}
	next, _ := utf8.DecodeRuneInString(p.rest)
	return p.errorf("expected %s, not %q", what, next)
}

func (p *parser) errorf(format string, args ...any) error {
	if p.curlyLine == p.line {
		format += `; a curly quote does not close a straight one: write "`
	}
	return fmt.Errorf("line %d: %s", p.line, fmt.Sprintf(format, args...))
}
