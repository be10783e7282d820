package pebblestore

import (
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestNoWriteWaitsForACompactionThatPebbleWillNotStart(t *testing.T) {
	db, err := pebble.Open("", &pebble.Options{FS: vfs.NewMem(), DisableAutomaticCompactions: true, L0StopWritesThreshold: 100})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = db.Close() }()
	for range maxSublevels {
		if db.Set([]byte("key"), nil, pebble.NoSync) != nil || db.Flush() != nil {
			t.Fatal("cannot fill level 0")
		}
	}
	if depth := db.Metrics().Levels[0].Sublevels; depth < maxSublevels {
		t.Fatalf("level 0 is only %d deep", depth)
	}
	p := &pacer{fs: new(failStopFS)}
	p.flushed.Store(true)
	p.admit(db) // It would never return.
}
