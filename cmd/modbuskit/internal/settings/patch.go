// Package settings lays a file, or KEY=VALUE arguments, over a driver's struct,
// and says what that changes. The keys are those of the struct's JSON.
package settings

import (
	"errors"
	"fmt"
	"io"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/document"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Patch is new values for some fields of the struct C.
type Patch[C any] struct {
	assignments []assignment
	unknown     modbus.UnknownKeys // what was so when its file was saved
}

type assignment struct {
	key   string // such as "tuning.channel"
	field []int  // for reflect.Value.FieldByIndex
	value reflect.Value
}

// Apply sets the fields of c that p names.
func (p Patch[C]) Apply(c *C) {
	target := reflect.ValueOf(c).Elem()
	assign(target, p.assignments)
	list := unknownIn(target)
	for _, key := range p.Keys() {
		*list = relist(*list, p.unknown, key)
	}
}

// Keys returns the keys that p names.
func (p Patch[C]) Keys() []string {
	var keys []string
	for _, a := range p.assignments {
		keys = append(keys, a.key)
	}
	return keys
}

// Without returns p less the given keys.
func (p Patch[C]) Without(keys ...string) Patch[C] {
	p.assignments = slices.DeleteFunc(slices.Clone(p.assignments), func(a assignment) bool { return slices.Contains(keys, a.key) })
	return p
}

func assign(target reflect.Value, assignments []assignment) {
	for _, a := range assignments {
		target.FieldByIndex(a.field).Set(a.value)
	}
}

// Read reads a patch from a file. Its error has a line for each mistake.
func Read[C any](file io.Reader) (Patch[C], error) {
	root, err := document.Read(file)
	if err != nil {
		return Patch[C]{}, err
	}
	if root.Kind != document.Object {
		return Patch[C]{}, errors.New(`want a JSON object, such as {"key": "value"}`)
	}
	return compile[C](root, true)
}

// FromArguments reads a patch from words such as "tuning.channel=24".
func FromArguments[C any](args []string) (Patch[C], error) {
	root := document.Node{Kind: document.Object}
	for _, arg := range joinUnits(args) {
		key, text, found := cutAtEquals(value.Unquoted(arg))
		if !found {
			return Patch[C]{}, fmt.Errorf("%s is not KEY=VALUE: write no space around =, and put a value with spaces in quotes", value.Quote(arg))
		}
		n := document.Node{Text: value.Unquoted(text)}
		if plain := value.Plain(text); strings.HasPrefix(plain, "[") || strings.HasPrefix(plain, "{") {
			var err error
			if n, err = document.Parse(text); err != nil {
				return Patch[C]{}, fmt.Errorf("%s: %w", value.Quote(arg), err)
			}
		}
		n.Key = key
		root.Items = append(root.Items, n)
	}
	return compile[C](root, false)
}

var (
	endsInNumber = regexp.MustCompile(`=[-+]?[0-9.,]*[0-9]$`)
	unitWord     = regexp.MustCompile(`^[\pL%°℃][^=0-9]*$`)
)

// joinUnits mends "airspeed=9.6 kbit/s", which a shell parts at the space.
func joinUnits(args []string) (joined []string) {
	for _, arg := range args {
		if last := len(joined) - 1; last >= 0 && endsInNumber.MatchString(value.Plain(joined[last])) && unitWord.MatchString(value.Plain(arg)) {
			joined[last] += " " + arg
		} else {
			joined = append(joined, arg)
		}
	}
	return joined
}

func cutAtEquals(arg string) (key, text string, found bool) {
	for i, r := range arg {
		if value.PlainRune(r) == '=' {
			return arg[:i], arg[i+len(string(r)):], true
		}
	}
	return arg, "", false
}

func compile[C any](root document.Node, hasLines bool) (Patch[C], error) {
	c := compiler{hasLines: hasLines, seen: map[string]bool{}}
	assignments := c.object(root, place{Type: reflect.TypeFor[C]()})
	if extra := c.mistakes - len(c.errs); extra > 0 {
		c.errs = append(c.errs, fmt.Errorf("and %d more", extra))
	}
	if len(c.errs) > 0 {
		return Patch[C]{}, errors.Join(c.errs...)
	}
	var p Patch[C]
	for _, a := range assignments {
		if list, isList := a.value.Interface().(modbus.UnknownKeys); isList {
			p.unknown = list
		} else {
			p.assignments = append(p.assignments, a)
		}
	}
	return p, nil
}

// A compiler turns a document into assignments, and collects its mistakes.
type compiler struct {
	hasLines bool
	seen     map[string]bool // the paths that have been named
	errs     []error
	mistakes int
}

// A place is a field, somewhere inside a struct.
type place struct {
	reflect.Type
	path  string // such as "tuning.channel"
	field []int
}

func (c *compiler) fail(n document.Node, at place, err error) {
	const mostShown = 10
	if c.mistakes++; c.mistakes > mostShown {
		return
	}
	if at.path != "" {
		err = fmt.Errorf("%s: %w", at.path, err)
	}
	if c.hasLines {
		err = fmt.Errorf("line %d: %w", n.Line, err)
	}
	c.errs = append(c.errs, err)
}

func (c *compiler) object(n document.Node, at place) []assignment {
	if n.Kind != document.Object {
		c.fail(n, at, fmt.Errorf("want an object, whose keys can be %s", at.offered()))
		return nil
	}
	var assignments []assignment
	for _, member := range n.Items {
		switch to, err := at.find(member.Key); {
		case err != nil:
			c.fail(member, to, err)
		case c.seen[to.path]:
			c.fail(member, to, errors.New("the key is given twice"))
		case hasKeys(to.Type):
			c.seen[to.path] = true
			assignments = append(assignments, c.object(member, to)...)
		default:
			c.seen[to.path] = true
			assignments = append(assignments, assignment{to.path, to.field, c.leaf(member, to)})
		}
	}
	return assignments
}

// find follows a key, which may have dots. If it fails it returns how far it got.
func (at place) find(key string) (place, error) {
	for part := range strings.SplitSeq(value.Plain(key), ".") {
		keys := keysOf(at.Type)
		i := slices.IndexFunc(keys, func(k string) bool { return fold(k) == fold(part) })
		switch {
		case keys == nil:
			return at, fmt.Errorf("unknown key %s: this is a single value", value.Quote(part))
		case i < 0 && at.similar(part) != nil:
			return at, fmt.Errorf("unknown key %s: did you mean %s?", value.Quote(part), strings.Join(at.similar(part), " or "))
		case i < 0:
			return at, fmt.Errorf("unknown key %s: the keys are %s", value.Quote(part), at.offered())
		}
		at = place{at.Field(i).Type, strings.TrimPrefix(at.path+"."+keys[i], "."), slices.Concat(at.field, []int{i})}
	}
	return at, nil
}

// similar returns the keys of which name lacks only the start or the unit, as
// "dhcp" and "over_voltage" do.
func (at place) similar(name string) (keys []string) {
	for _, leaf := range leaves(at) {
		last := leaf.path[strings.LastIndex(leaf.path, ".")+1:]
		if bare, _ := value.SplitKey(last); fold(name) == fold(last) || fold(name) == fold(bare) {
			keys = append(keys, leaf.path)
		}
	}
	return keys
}

// offered lists the keys for people, who have no use for that of the unknown ones.
func (at place) offered() string {
	return strings.Join(slices.DeleteFunc(keysOf(at.Type), func(key string) bool { return key == "unknown" }), ", ")
}

// keysOf returns the JSON key of each field, or nil unless all have one.
func keysOf(t reflect.Type) []string {
	if t.Kind() != reflect.Struct {
		return nil
	}
	var keys []string
	for i := range t.NumField() {
		key, _, _ := strings.Cut(t.Field(i).Tag.Get("json"), ",")
		if key == "" {
			return nil
		}
		keys = append(keys, key)
	}
	return keys
}

func hasKeys(t reflect.Type) bool { return keysOf(t) != nil }

var wordBreaks = strings.NewReplacer("_", "", "-", "")

// fold makes one of "pulse_time", "Pulse Time", "pulse-time" and "pulseTime".
func fold(key string) string {
	return wordBreaks.Replace(strings.ToLower(strings.Join(strings.Fields(key), "")))
}
