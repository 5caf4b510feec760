package release

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "add what is new to the listings in api/")

func TestAPIOnlyGrows(t *testing.T) { onlyGrows(t, "go.txt", list(publicPackages(t)).lines) }

// onlyGrows compares today's lines with those of a listing. Even -update takes
// no line away.
func onlyGrows(t *testing.T, name string, today []string) {
	t.Helper()
	path := root + "/api/" + name
	listed := strings.FieldsFunc(readText(t, path), func(r rune) bool { return r == '\n' })
	for _, line := range listed {
		if !slices.Contains(today, line) {
			t.Errorf("removed or changed, which breaks programs: %s", line)
		}
	}
	for _, line := range today {
		if slices.Contains(listed, line) {
			continue
		}
		if listed = append(listed, line); !*update {
			t.Errorf("not in api/%s; add it with go test ./internal/check/release -update: %s", name, line)
		}
	}
	if *update {
		slices.Sort(listed)
		if err := os.WriteFile(path, []byte(strings.Join(listed, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

func readText(t *testing.T, path string) string {
	t.Helper()
	b, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(b), "\r\n", "\n")
}

func TestSignaturesNameOnlyPublicAndStandardTypes(t *testing.T) {
	for path := range list(publicPackages(t)).mentions {
		host, _, _ := strings.Cut(path, "/")
		if strings.Contains(path, "/internal/") || strings.Contains(host, ".") && !strings.HasPrefix(path, module+"/") {
			t.Errorf("the API has a type from %s", path)
		}
	}
}

func TestLayers(t *testing.T) {
	drivers := []string{"e90dtu", "e831", "ectds10", "psu"}
	forbidden := map[string][]string{"sim": drivers, "transport": append(drivers, "sim")}
	for _, driver := range drivers {
		forbidden[driver] = append(drivers, "transport", "sim")
	}
	for pkg, others := range forbidden {
		deps := strings.Fields(goCommand(t, root, "list", "-f", `{{join .Deps " "}}`, "./"+pkg))
		for _, other := range others {
			if slices.Contains(deps, module+"/"+other) {
				t.Errorf("%s depends on %s", pkg, other)
			}
		}
	}
}
