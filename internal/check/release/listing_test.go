package release

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const (
	module = "github.com/modbuskit/modbuskit"
	root   = "../../.."
)

// goCommand runs the go command in dir and returns its output.
func goCommand(t *testing.T, dir string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), "go", args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("go %s: %v\n%s", strings.Join(args, " "), err, &stderr)
	}
	return string(out)
}

// publicPackages returns the packages that other modules can import.
func publicPackages(t *testing.T) []*types.Package {
	t.Helper()
	var paths []string
	exports := map[string]string{}
	for line := range strings.Lines(goCommand(t, root, "list", "-export", "-deps", "-f", "{{.ImportPath}} {{.Name}} {{.Export}}", "./...")) {
		fields := strings.SplitN(strings.TrimRight(line, "\r\n"), " ", 3)
		path, name := fields[0], fields[1]
		if exports[path] = fields[2]; strings.HasPrefix(path, module+"/") && name != "main" && !strings.Contains(path, "/internal/") {
			paths = append(paths, path)
		}
	}
	imports := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	var packages []*types.Package
	for _, path := range paths {
		pkg, err := imports.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		packages = append(packages, pkg)
	}
	return packages
}

// A listing has a line for each fact about the API that a program can rely on.
type listing struct {
	lines    []string
	mentions map[string]bool // the import paths in them
}

func list(packages []*types.Package) *listing {
	l := &listing{mentions: map[string]bool{}}
	for _, pkg := range packages {
		for _, name := range pkg.Scope().Names() {
			if obj := pkg.Scope().Lookup(name); obj.Exported() {
				l.addObject(pkg.Name()+"."+name, obj)
			}
		}
	}
	slices.Sort(l.lines)
	return l
}

func (l *listing) add(name string, facts ...string) {
	l.lines = append(l.lines, strings.TrimSpace(name+" "+strings.Join(facts, " ")))
}

func (l *listing) addObject(name string, obj types.Object) {
	switch obj := obj.(type) {
	case *types.Const:
		l.add(name, "const", l.text(obj.Type()), "=", obj.Val().ExactString())
	case *types.Var:
		l.add(name, "var", l.text(obj.Type()))
	case *types.Func:
		l.add(name, l.text(obj.Type()))
	case *types.TypeName:
		l.addType(name, obj.Type())
	}
}

func (l *listing) addType(name string, t types.Type) {
	switch under := t.Underlying().(type) {
	case *types.Interface: // in one line, since a new method is a break too
		var methods []string
		for m := range under.Methods() {
			if !m.Exported() {
				l.add(name, "type sealed interface")
				return
			}
			methods = append(methods, m.Name()+strings.TrimPrefix(l.text(m.Type()), "func"))
		}
		l.add(name, "type interface {", strings.Join(methods, "; "), "}")
		return
	case *types.Struct:
		l.add(name, "type struct")
		if l.addFields(name, under) && types.Comparable(t) {
			l.add(name, "is comparable")
		}
	case *types.Signature:
		if strings.HasSuffix(name, "Option") { // what it configures is private
			l.add(name, "type option")
		} else {
			l.add(name, "type", l.text(under))
		}
	default:
		l.add(name, "type", l.text(under))
	}
	onValue := types.NewMethodSet(t)
	for m := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		receiver := "pointer method"
		if onValue.Lookup(m.Obj().Pkg(), m.Obj().Name()) != nil {
			receiver = "method"
		}
		if m.Obj().Exported() {
			l.add(name+"."+m.Obj().Name(), receiver, l.text(m.Type()))
		}
	}
}

func (l *listing) addFields(name string, s *types.Struct) (found bool) {
	for i := range s.NumFields() {
		if f := s.Field(i); f.Exported() {
			l.add(name+"."+f.Name(), "field", l.text(f.Type()), s.Tag(i))
			found = true
		}
	}
	return found
}

// text leaves out the names of parameters, which are free to change.
func (l *listing) text(t types.Type) string {
	sig, ok := t.(*types.Signature)
	if !ok {
		return types.TypeString(t, func(p *types.Package) string {
			l.mentions[p.Path()] = true
			return p.Name()
		})
	}
	params, results := l.texts(sig.Params()), l.texts(sig.Results())
	if sig.Variadic() {
		params[len(params)-1] = "..." + params[len(params)-1][len("[]"):]
	}
	text := fmt.Sprintf("func(%s)", strings.Join(params, ", "))
	if len(results) > 1 {
		return fmt.Sprintf("%s (%s)", text, strings.Join(results, ", "))
	}
	return strings.TrimSpace(text + " " + strings.Join(results, ""))
}

func (l *listing) texts(tuple *types.Tuple) (texts []string) {
	for v := range tuple.Variables() {
		texts = append(texts, l.text(v.Type()))
	}
	return texts
}
