package pebblestore

import (
	"errors"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/commute/commute/journal"
)

func TestFewWritesChangeTheLengthOfALongLog(t *testing.T) {
	disk := vfs.NewCrashableMem()
	h, j := &history{size: presizeStep}, open(t, disk)
	must(t, h.write(j, 1))
	lengths := map[int]bool{}
	for h.size = presizeStep / 100; h.started.Load() < 150; {
		must(t, h.write(j, 1))
		_, length := sizes(t, crash(disk, 100, 0))
		lengths[length] = true
	}
	if len(lengths) > 3 {
		t.Errorf("150 writes gave the log %d lengths", len(lengths))
	}
}

func TestAcknowledgedWritesDoNotPassForALogsZeros(t *testing.T) {
	h := &history{size: presizeStep / 10}
	killed, _ := aged(t, h)
	all := files(t, killed)
	log := newest(all, ".log")
	end := len(strings.TrimRight(all[log], "\x00"))
	if len(all[log])-end < 1000 {
		t.Fatalf("the log has %d bytes, of which %d are written", len(all[log]), end)
	}
	for _, from := range []int{0, end / 2, end - 100} {
		content := []byte(all[log])
		clear(content[from:])
		if err := damaged(t, h, killed, log, content); !errors.Is(err, journal.ErrDamaged) {
			t.Errorf("zeros from %d of %d: got %v, want damage", from, end, err)
		}
	}
	must(t, damaged(t, h, killed, log, flip(all[log], end+500)))
}
