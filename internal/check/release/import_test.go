package release

import (
	"os"
	"path/filepath"
	"testing"
)

// TestImportFromAnotherModule follows the README, with the clone's checksums in
// place of go mod tidy, so that it needs no network.
func TestImportFromAnotherModule(t *testing.T) {
	clone, err := filepath.Abs(root)
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	for name, from := range map[string]string{"main.go": "testdata/importer/main.go", "go.sum": root + "/go.sum"} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(readText(t, from)), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	goCommand(t, dir, "mod", "init", "example.com/service")
	goCommand(t, dir, "mod", "edit", "-require", module+"@v0.0.0", "-replace", module+"="+clone)
	if got, want := goCommand(t, dir, "run", "-mod=mod", "."), "1413 µS/cm <nil>\n"; got != want {
		t.Errorf("the program printed %q, want %q", got, want)
	}
}
