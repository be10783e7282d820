package main

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/commute/commute/internal/storage/backup"
	"github.com/commute/commute/journal"
)

const eraseLine = "\r\x1b[K"

// progress counts records, on one line that it keeps rewriting.
type progress struct {
	terminal io.Writer // nil if there is none
	from     time.Time // nothing is shown before then
	shown    time.Time // zero while the line is blank
	total    int64     // of records, if it is known

	objects, records, bytes int64
}

// watch starts the counts again, and adds to them the records that pass.
func (p *progress) watch(doing string, records backup.Records) backup.Records {
	p.clear()
	p.objects, p.records, p.bytes = 0, 0, 0
	return p.add(doing, records)
}

func (p *progress) add(doing string, records backup.Records) backup.Records {
	return func(yield func(journal.Record, error) bool) {
		var last journal.Object
		for r, err := range records {
			if err == nil {
				if r.Object != last || p.records == 0 {
					p.objects++
				}
				last, p.records, p.bytes = r.Object, p.records+1, p.bytes+int64(len(r.Data))
				p.show(doing)
			}
			if !yield(r, err) {
				return
			}
		}
	}
}

func (p *progress) show(doing string) {
	if p.terminal == nil || time.Since(p.shown) < 100*time.Millisecond || time.Now().Before(p.from) {
		return
	}
	if p.total > 0 {
		doing += fmt.Sprintf(" %d%%", 100*p.records/p.total)
	}
	p.shown = time.Now()
	_, _ = fmt.Fprintf(p.terminal, "%s%s: %s, %.1f MiB", eraseLine, doing, p.counts(), float64(p.bytes)/(1<<20))
}

func (p *progress) clear() {
	if !p.shown.IsZero() {
		p.shown = time.Time{}
		_, _ = io.WriteString(p.terminal, eraseLine)
	}
}

func (p *progress) counts() string {
	return plural(p.objects, "object") + ", " + plural(p.records, "record")
}

func plural(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

// isTerminal takes any character device but the null one for a terminal.
func isTerminal(f *os.File) bool {
	info, err := f.Stat()
	null, _ := os.Stat(os.DevNull)
	return err == nil && info.Mode()&os.ModeCharDevice != 0 && !os.SameFile(info, null)
}
