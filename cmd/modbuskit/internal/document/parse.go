// Package document reads JSON as people edit it. Beyond the standard it takes
// comments, a comma before a closing bracket, and values without quotes, such
// as 12V or 0,5. It keeps duplicate keys and line numbers, and leaves it to the
// caller to say what a value means.
package document

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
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
	rest string
	line int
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
	case p.take("{"):
		n.Kind = Object
		n.Items, err = p.items("}", func() (Node, error) { return p.member(depth + 1) })
	case p.take("["):
		n.Kind = List
		n.Items, err = p.items("]", func() (Node, error) { return p.value(depth+1, false) })
	case strings.HasPrefix(p.rest, `"`):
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

func (p *parser) items(closing string, next func() (Node, error)) ([]Node, error) {
	var items []Node
	for !p.take(closing) {
		item, err := next()
		if err != nil {
			return nil, err
		}
		items = append(items, item)
		if !p.take(",") && !strings.HasPrefix(p.rest, closing) {
			return nil, p.expected("a comma or " + closing)
		}
	}
	return items, nil
}

func (p *parser) member(depth int) (Node, error) {
	if !strings.HasPrefix(p.rest, `"`) {
		return Node{}, p.expected("a key in straight double quotes")
	}
	key, err := p.quoted()
	if err != nil {
		return Node{}, err
	}
	if !p.take(":") {
		return Node{}, p.expected("a colon")
	}
	n, err := p.value(depth, true)
	n.Key = key
	return n, err
}

func (p *parser) quoted() (string, error) {
	for i := 1; i < len(p.rest) && p.rest[i] != '\n'; i++ {
		switch p.rest[i] {
		case '\\':
			i++
		case '"':
			var text string
			if err := json.Unmarshal([]byte(strings.ReplaceAll(p.rest[:i+1], "\t", `\t`)), &text); err != nil {
				return "", fmt.Errorf("line %d: %w", p.line, err)
			}
			p.advance(i + 1)
			return text, nil
		}
	}
	return "", fmt.Errorf("line %d: the closing quote is missing", p.line)
}

// bare reads a value without quotes. In an object a key follows each comma, so
// one between two digits belongs to the number.
func (p *parser) bare(inObject bool) string {
	end := 0
	for ; end < len(p.rest); end++ {
		c := p.rest[end]
		if c == ',' && inObject && p.digitAt(end-1) && p.digitAt(end+1) {
			continue
		}
		if strings.IndexByte(",{}[]\"\n#", c) >= 0 || strings.HasPrefix(p.rest[end:], "//") || strings.HasPrefix(p.rest[end:], "/*") {
			break
		}
	}
	text := strings.TrimFunc(p.rest[:end], isBlank)
	p.advance(end)
	return text
}

func (p *parser) digitAt(i int) bool {
	return i >= 0 && i < len(p.rest) && p.rest[i] >= '0' && p.rest[i] <= '9'
}

// take skips blanks, and then token if that comes next.
func (p *parser) take(token string) bool {
	p.skip()
	found := strings.HasPrefix(p.rest, token)
	if found {
		p.advance(len(token))
	}
	return found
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

// isBlank includes the byte-order mark and the zero-width space.
func isBlank(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' }

func (p *parser) advance(n int) {
	p.line += strings.Count(p.rest[:n], "\n")
	p.rest = p.rest[n:]
}

func (p *parser) expected(what string) error {
	if p.rest == "" {
		return fmt.Errorf("line %d: expected %s, but it ends there", p.line, what)
	}
	next, _ := utf8.DecodeRuneInString(p.rest)
	return fmt.Errorf("line %d: expected %s, not %q", p.line, what, next)
}
