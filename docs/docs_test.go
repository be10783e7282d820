// Package docs checks the manual against the code.
package docs

import (
	"fmt"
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

// A block of Go that starts with a package clause starts a file of the page's program.
// The blocks after it, if the page has several files, go on with that file. Any
// other block is a quotation from a file that compiles.
func TestCodeCompiles(t *testing.T) {
	var sources strings.Builder
	for _, code := range files(t, ".go") {
		sources.WriteString(squeeze(code))
	}
	for path, page := range files(t, ".md") {
		var program []string
		guide := strings.Count(page, "```go\npackage main") > 1
		for _, block := range goBlock.FindAllStringSubmatch(page, -1) {
			code := block[1]
			if strings.HasPrefix(code, "package main") {
				program = append(program, code)
				continue
			}
			if !strings.Contains(sources.String(), squeeze(code)) {
				t.Errorf("%s has code that is in no Go file:\n%s", path, code)
			}
			if guide {
				program[len(program)-1] += code
			}
		}
		if program != nil {
			check(t, path, program)
		}
	}
}

// check vets a page's program, and runs its tests.
func check(t *testing.T, page string, program []string) {
	dir, commands := t.TempDir(), []string{"vet"}
	var paths []string
	for i, code := range program {
		name := fmt.Sprint("file", i)
		if strings.Contains(code, "\nfunc Test") {
			name, commands = name+"_test", []string{"vet", "test"}
		}
		paths = append(paths, filepath.Join(dir, name+".go"))
		if err := os.WriteFile(paths[i], []byte(code), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for _, command := range commands {
		if out, err := exec.CommandContext(t.Context(), "go", append([]string{command}, paths...)...).CombinedOutput(); err != nil {
			t.Errorf("%s has a program that fails go %s: %v\n%s", page, command, err, out)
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
