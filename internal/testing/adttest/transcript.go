package adttest

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/commute/commute/internal/adt"
)

// Play runs the commands of testdata/name.txt, and compares what happens with
// the rest of the file. With COMMUTE_REWRITE set, it rewrites the file instead.
func Play(t *testing.T, name string) {
	t.Helper()
	path := filepath.Join("testdata", name+".txt")
	want := string(must(os.ReadFile(path)))
	var o *Object
	var got strings.Builder
	defer func() {
		if r := recover(); r != nil {
			t.Fatalf("%s: %v, at the command after:\n%s", path, r, &got)
		}
	}()
	for line := range strings.Lines(want) {
		first, rest, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " ")
		switch {
		case first == ">":
			tx, command, _ := strings.Cut(rest, " ")
			o.Do(tx, command)
			line, o.Lines = strings.Join(o.Lines, "\n")+"\n", nil
		case first == "new":
			typeName, start, _ := strings.Cut(rest, " after ")
			o = NewObject(typeName, start)
		case first == "" && rest != "":
			continue
		}
		got.WriteString(line)
	}
	if os.Getenv("COMMUTE_REWRITE") != "" {
		must(0, os.WriteFile(path, []byte(got.String()), 0o644))
	} else if diff := cmp.Diff(want, got.String()); diff != "" {
		t.Errorf("%s (-want +got):\n%s", path, diff)
	}
}

var (
	callWords   = strings.NewReplacer("{_:{} Down:true Size:", "-", "{_:{} Down:false Size:", "+", "})", ")", "/1)", ")")
	resultWords = strings.NewReplacer("{true  }", "found", "{false  }", "absent", "{{}  false}", "none", "{{} ", "", " true}", "", "{}", "ok")
)

// ShowCall prints a call as the transcripts do.
func ShowCall(call adt.Call) string { return callWords.Replace(call.String()) }

// ShowResult prints a result as the transcripts do.
func ShowResult(out any) string {
	return strings.TrimSuffix(resultWords.Replace(fmt.Sprint(out)), "/1")
}
