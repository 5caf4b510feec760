package document

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

// outline spells a node as key@line=text.
func outline(n Node) string {
	text := n.Text
	if n.Kind == List || n.Kind == Object {
		var items []string
		for _, item := range n.Items {
			items = append(items, outline(item))
		}
		text = "(" + strings.Join(items, " ") + ")"
	}
	return fmt.Sprintf("%s@%d=%s", n.Key, n.Line, text)
}

func encode[W uint16 | rune](order binary.ByteOrder, words []W) string {
	data, _ := binary.Append(nil, order, words)
	return string(data)
}

func TestEncodings(t *testing.T) {
	const clean, want = "{\n\"t\": \"5 °C 🌡\",\n\"n\": 1\n}", "@1=(t@2=5 °C 🌡 n@3=1)"
	for _, text := range []string{clean, "\ufeff" + clean, strings.ReplaceAll(clean, "\n", "\r\n") + "\x1a", strings.ReplaceAll(clean, "\n", "\r")} {
		files := []string{text}
		for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
			files = append(files, encode(order, utf16.Encode([]rune(text))), encode(order, []rune(text)))
		}
		for _, file := range files {
			if n, err := Read(strings.NewReader(file)); err != nil || outline(n) != want {
				t.Errorf("%q = %s, %v", file, outline(n), err)
			}
		}
	}
}

func TestEditedByHand(t *testing.T) {
	for text, want := range map[string]string{
		`{"a": 0,5, "b": 12 V,"c":1,500}`:                 "@1=(a@1=0,5 b@1=12 V c@1=1,500)",
		`｛“a”：“x:y”，‘b’：【１、3】，„c“: ０，５｝`:                  "@1=(a@1=x:y b@1=(@1=１ @1=3) c@1=０，５)",
		`{'a': 'say "b"', ”c": "“d”"}`:                    `@1=(a@1=say "b" c@1=“d”)`,
		`{"a": [1,3,], "a": 2,}`:                          "@1=(a@1=(@1=1 @1=3) a@1=2)",
		"# x\n{/* y\n */\"a\": 1 // z\n, \"b\": \"//#\"}": "@2=(a@3=1 b@4=//#)",
	} {
		if n, err := Parse(text); err != nil || outline(n) != want {
			t.Errorf("%q = %s, %v; want %s", text, outline(n), err, want)
		}
	}
}

func TestRefusals(t *testing.T) {
	for text, want := range map[string]string{
		" \n":                       "nothing in it",
		"{\n\"a\": 1\n\"b\": 2}":    "line 3: expected a comma",
		`{"a": 1`:                   "but it ends there",
		`{"a": }`:                   "expected a value",
		`{"a" 1}`:                   "expected a colon",
		`{"a": "b}`:                 "closing quote",
		`{"a": "\q"}`:               "escape",
		`{"a": 0, 5}`:               "expected a key",
		`{a: 1}`:                    "a key in quotes",
		`{"a”: "b"}`:                "a curly quote does not close",
		"{\"a\": \"b”\n}":           "a curly quote does not close",
		"```json\n{}\n```":          "line 1: expected JSON that starts with {",
		`{} {}`:                     "expected nothing more",
		`{} /*`:                     "expected nothing more",
		"{\n\"a\": \"5 \xb0C\"}":    "line 2 is not UTF-8",
		"\xff\xfe{":                 "ends within a character",
		strings.Repeat("[", 100000): "nested",
	} {
		if _, err := Read(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: %v; want %q", text, err, want)
		}
	}
}

func TestSizeLimit(t *testing.T) {
	full := "{}" + strings.Repeat(" ", 1<<20-2)
	if _, err := Read(strings.NewReader(full)); err != nil {
		t.Error(err)
	}
	if _, err := Read(strings.NewReader(full + " ")); err == nil || !strings.Contains(err.Error(), "larger than 1 MiB") {
		t.Errorf("one byte more: %v", err)
	}
}

func tokens(n Node, inObject bool) (list []string) {
	if inObject {
		list = append(list, n.Key)
	}
	brackets, ok := map[Kind]string{List: "[]", Object: "{}"}[n.Kind]
	if !ok {
		return append(list, n.Text)
	}
	list = append(list, brackets[:1])
	for _, item := range n.Items {
		list = append(list, tokens(item, n.Kind == Object)...)
	}
	return append(list, brackets[1:])
}

// FuzzRead wants standard JSON read as encoding/json reads it.
func FuzzRead(f *testing.F) {
	for _, seed := range []string{`{"a":[1,500,{"b":null}],"c":"\u00b0\"","d":-1e3}`, `{"a":0,5 /**/}`, "\xff\xfe{\x00}\x00"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		n, err := Read(bytes.NewReader(data))
		if !json.Valid(data) || !utf8.Valid(data) || err != nil && strings.Contains(err.Error(), "nested") {
			return
		}
		decoder := json.NewDecoder(bytes.NewReader(data))
		decoder.UseNumber()
		var want []string
		for token, err := decoder.Token(); err == nil; token, err = decoder.Token() {
			if token == nil {
				token = "null"
			}
			want = append(want, fmt.Sprint(token))
		}
		if got := tokens(n, false); err != nil || fmt.Sprintf("%q", got) != fmt.Sprintf("%q", want) {
			t.Errorf("%q = %q, %v; want %q", data, got, err, want)
		}
	})
}
