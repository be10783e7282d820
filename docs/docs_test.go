// Package docs checks the manual against the code.
package docs

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	goBlock = regexp.MustCompile("(?s)```go\n(.*?)```")
	link    = regexp.MustCompile(`(?:^|[\s!(])\[[^]]*\]\(([^)#:]+)(?:#[^)]*)?\)`)
	goFile  = regexp.MustCompile("`([a-z/]+/[a-z_]+\\.go)`")
)

// files returns the text of the repository's files that have the suffix, by path.
func files(t *testing.T, suffix string) map[string]string {
	texts := map[string]string{}
	err := filepath.WalkDir("..", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, suffix) {
			return err
		}
		data, err := os.ReadFile(path)
		texts[path] = string(data)
		return err
	})
	if err != nil || len(texts) == 0 {
		t.Fatalf("found %d %s files: %v", len(texts), suffix, err)
	}
	return texts
}

func squeeze(code string) string { return strings.Join(strings.Fields(code), " ") }

// A block of Go is a whole program, or else a quotation from a file that compiles.
func TestCodeCompiles(t *testing.T) {
	var sources strings.Builder
	for _, code := range files(t, ".go") {
		sources.WriteString(squeeze(code))
	}
	for path, page := range files(t, ".md") {
		for _, block := range goBlock.FindAllStringSubmatch(page, -1) {
			code := block[1]
			if !strings.HasPrefix(code, "package main") {
				if !strings.Contains(sources.String(), squeeze(code)) {
					t.Errorf("%s has code that is in no Go file:\n%s", path, code)
				}
				continue
			}
			program := filepath.Join(t.TempDir(), "main.go")
			if err := os.WriteFile(program, []byte(code), 0o600); err != nil {
				t.Fatal(err)
			}
			if out, err := exec.CommandContext(t.Context(), "go", "vet", program).CombinedOutput(); err != nil {
				t.Errorf("%s has a program that fails go vet: %v\n%s", path, err, out)
			}
		}
	}
}

func TestLinksLeadSomewhere(t *testing.T) {
	for path, page := range files(t, ".md") {
		page = goBlock.ReplaceAllString(page, "")
		for pattern, base := range map[*regexp.Regexp]string{link: filepath.Dir(path), goFile: ".."} {
			for _, match := range pattern.FindAllStringSubmatch(page, -1) {
				if _, err := os.Stat(filepath.Join(base, match[1])); err != nil {
					t.Errorf("%s: %v", path, err)
				}
			}
		}
	}
}
