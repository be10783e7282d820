package postgres_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/postgres"
)

func TestManySnapshotsEachKeepTheirInstant(t *testing.T) {
	t.Parallel()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	proxy := pgtest.NewProxy(t, pgtest.URL(t))
	j, err := postgres.URL(proxy.URL).(arbiter.Store).OpenShared(t.Context(), journal.Options{})
	check(err)
	defer func() { check(j.Close()) }()
	object := journal.Object{Kind: "k", ID: "\x00\"'\xff"}
	key := func(seq int) journal.Key {
		return journal.Key{Object: object, Stamp: journal.Stamp{Class: journal.Commit, Seq: uint64(seq)}}
	}
	const snapshots, each = 30, 50 // more than there are sessions, and in all more than a page
	var all []arbiter.Snapshot
	for i := range snapshots {
		s, err := j.Snapshot(t.Context())
		check(err)
		all = append(all, s)
		var w journal.Write
		for seq := i * each; seq < (i+1)*each; seq++ {
			w.Put = append(w.Put, journal.Record{Key: key(seq), Data: fmt.Append(nil, seq)})
		}
		check(j.Write(t.Context(), []journal.Write{w}))
	}
	check(j.Write(t.Context(), []journal.Write{{Delete: []journal.Key{key(0)}}}))
	for i, s := range all[:snapshots-1] {
		records, err := s.Load(t.Context(), object, key(1).Stamp)
		check(err)
		scanned := 0
		for _, err := range s.Scan(t.Context(), "k") {
			check(err)
			scanned++
		}
		if len(records) != i*each || scanned != i*each || i > 0 && (records[1].Data != nil || string(records[2].Data) != "2") {
			t.Fatalf("snapshot %d loads %d records, and scans %d", i, len(records), scanned)
		}
		s.Close(t.Context())
	}
	proxy.Cut()
	proxy.Restore()
	if _, err := all[snapshots-1].Load(t.Context(), object, journal.Stamp{}); !errors.Is(err, arbiter.ErrSnapshotLost) {
		t.Errorf("after a break, a load gave %v", err)
	}
}
