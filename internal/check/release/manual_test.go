package release

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func manualPages(t *testing.T) []string {
	t.Helper()
	pages, err := filepath.Glob(root + "/docs/*.md")
	if err != nil || len(pages) == 0 {
		t.Fatalf("no pages in docs/: %v", err)
	}
	return append(pages, root+"/README.md")
}

// squeeze makes code compare equal however it is indented and aligned.
func squeeze(code string) string { return strings.Join(strings.Fields(code), " ") }

func TestGoSnippetsComeFromCompiledFiles(t *testing.T) {
	var source strings.Builder
	err := filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, ".go") {
			source.WriteString(squeeze(readText(t, path)))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	snippets := regexp.MustCompile("(?s)```go\n(.*?)```")
	for _, page := range manualPages(t) {
		for _, m := range snippets.FindAllStringSubmatch(readText(t, page), -1) {
			if !strings.Contains(source.String(), squeeze(m[1])) {
				t.Errorf("%s: no .go file has these lines:\n%s", page, m[1])
			}
		}
	}
}

func TestLinksLeadSomewhere(t *testing.T) {
	links := regexp.MustCompile(`\]\(([^)#:]+)(#[^)]*)?\)`)
	code := regexp.MustCompile("(?s)```.*?```|`[^`]*`") // where f[T](x) is no link
	readme := readText(t, root+"/README.md")
	for _, page := range manualPages(t) {
		for _, m := range links.FindAllStringSubmatch(code.ReplaceAllString(readText(t, page), ""), -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), m[1])); err != nil {
				t.Errorf("%s: %v", page, err)
			}
		}
		if name := filepath.Base(page); name != "README.md" && !strings.Contains(readme, "(docs/"+name+")") {
			t.Errorf("the README does not link to %s", name)
		}
	}
}
