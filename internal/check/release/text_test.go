package release

import (
	"fmt"
	"go/types"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// enumPrinter prints what a constant's text is, if that also reads back.
const enumPrinter = `
func show[T interface {
	comparable
	encoding.TextMarshaler
}, P interface {
	*T
	encoding.TextUnmarshaler
}](name string, v T) {
	var back T
	if text, err := v.MarshalText(); err == nil && P(&back).UnmarshalText(text) == nil && back == v {
		fmt.Printf("%s %q\n", name, text)
	}
}
`

// Stored JSON holds enums as text, which only a running program can tell.
func TestEnumTextsOnlyGrow(t *testing.T) {
	var imports, calls strings.Builder
	for _, pkg := range publicPackages(t) {
		before := calls.Len()
		for _, name := range pkg.Scope().Names() {
			obj := pkg.Scope().Lookup(name)
			_, isType := obj.(*types.TypeName)
			if reads, _, _ := types.LookupFieldOrMethod(obj.Type(), true, pkg, "UnmarshalText"); reads != nil && obj.Exported() && !isType {
				fmt.Fprintf(&calls, "show(%q, %[1]s)\n", pkg.Name()+"."+name)
			}
		}
		if calls.Len() > before {
			fmt.Fprintf(&imports, "%q\n", pkg.Path())
		}
	}
	file := filepath.Join(t.TempDir(), "main.go")
	program := fmt.Sprintf("package main\nimport (\n%q\n%q\n%s)\nfunc main() {\n%s}\n%s", "encoding", "fmt", &imports, &calls, enumPrinter)
	if err := os.WriteFile(file, []byte(program), 0o600); err != nil {
		t.Fatal(err)
	}
	onlyGrows(t, "text.txt", strings.Split(strings.TrimSpace(goCommand(t, root, "run", file)), "\n"))
}

var (
	helpCommands = regexp.MustCompile(`(?s)\nAvailable Commands:\n(.*?)\n\n`)
	helpAliases  = regexp.MustCompile(`\nAliases:\n +(.*)`)
	helpFlag     = regexp.MustCompile(`(?m)^ +((?:-\w, )?--[\w-]+)`)
)

func TestCommandOnlyGrows(t *testing.T) {
	binary := filepath.Join(t.TempDir(), "modbuskit.exe")
	goCommand(t, root, "build", "-o", binary, "./cmd/modbuskit")
	var lines []string
	var walk func(path string)
	walk = func(path string) {
		out, err := exec.CommandContext(t.Context(), binary, append(strings.Fields(path)[1:], "--help")...).Output()
		if err != nil {
			t.Fatalf("%s --help: %v", path, err)
		}
		help := string(out)
		lines = append(lines, path)
		if m := helpAliases.FindStringSubmatch(help); m != nil {
			for _, alias := range strings.Split(m[1], ", ")[1:] {
				lines = append(lines, path+" is also "+alias)
			}
		}
		if m := helpCommands.FindStringSubmatch(help); m != nil {
			for line := range strings.Lines(m[1]) {
				if name := strings.Fields(line)[0]; name != "help" && name != "completion" {
					walk(path + " " + name)
				}
			}
			return
		}
		_, flags, _ := strings.Cut(help, "\nFlags:\n")
		for _, m := range helpFlag.FindAllStringSubmatch(flags, -1) {
			if m[1] != "-h, --help" {
				lines = append(lines, path+" "+m[1])
			}
		}
	}
	walk("modbuskit")
	onlyGrows(t, "command.txt", lines)
}
