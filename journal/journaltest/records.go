package journaltest

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"

	"github.com/google/uuid"

	"github.com/commute/commute/journal"
)

func account(id string) journal.Object { return journal.Object{Kind: "account", ID: id} }

func record(object journal.Object, stamp journal.Stamp) journal.Record {
	return journal.Record{Key: journal.Key{Object: object, Stamp: stamp}, Data: fmt.Append(nil, stamp, object)}
}

func commit(object journal.Object, seq uint64) journal.Record {
	return record(object, journal.Stamp{Class: journal.Commit, Seq: seq})
}

func put(records ...journal.Record) journal.Write { return journal.Write{Put: records} }

// checkNames uses names that a separator, an escape or a collation would confuse.
func checkNames(s *subject) {
	names := []string{"", "a", "B", "ab", "b", "a/", "/b", "a\x00", "\x00", "\x00\x01", "\x00\x02", "\x00\xff", "\xff", "é"}
	long := strings.Repeat("\x00x", 512)
	var w journal.Write
	for _, kind := range names {
		for _, id := range append([]string{long, long + "y"}, names...) {
			w.Put = append(w.Put, commit(journal.Object{Kind: kind, ID: id}, 1))
		}
	}
	s.write(w)
	for _, name := range names {
		s.verifyFrom(journal.Object{Kind: name})
		s.verifyFrom(journal.Object{Kind: "a", ID: name})
		s.verifyFrom(journal.Object{Kind: "a", ID: name + "absent"})
		s.verifyLoad(journal.Object{Kind: "a", ID: name + "absent"})
	}
}

func checkStamps(s *subject) {
	for _, class := range []journal.Class{journal.Commit, journal.Part, journal.Checkpoint} {
		var w journal.Write
		for _, seq := range []uint64{math.MaxUint64, 256, 0, 1 << 63, 2, 10} {
			for _, id := range []uuid.UUID{{0x80}, {}, {15: 1}, {0, 2}} {
				w.Put = append(w.Put, record(account("a"), journal.Stamp{Class: class, Seq: seq, ID: id}))
			}
		}
		s.write(w)
	}
}

func checkSizes(s *subject) {
	random := rand.NewChaCha8([32]byte{})
	for seq, size := range []int{0, 1, 100 << 10, 17 << 20} {
		r := commit(account("sizes"), uint64(seq))
		r.Data = make([]byte, size)
		_, _ = random.Read(r.Data)
		s.write(put(r))
	}
	var many journal.Write
	for seq := range uint64(20_000) {
		many.Put = append(many.Put, commit(account("many"), seq))
	}
	s.write(many)
}

func checkDeletes(s *subject) {
	a1, a2, a3, b1 := commit(account("a"), 1), commit(account("a"), 2), commit(account("a"), 3), commit(account("b"), 1)
	s.write(put(a1, b1))
	s.reopen(journal.Options{})
	checkpoint := record(account("a"), journal.Stamp{Class: journal.Checkpoint})
	// The second write deletes what the first put, in the same call.
	s.write(put(a2, a3), journal.Write{Put: []journal.Record{checkpoint}, Delete: []journal.Key{a1.Key, a2.Key}})
	s.verify()
	s.write(journal.Write{Delete: []journal.Key{b1.Key}})
}

// checkOwnership reuses the slices given to Write, and keeps what Load returns.
func checkOwnership(s *subject) {
	writes := []journal.Write{put(commit(account("a"), 1))}
	s.write(writes...)
	kept, err := s.journal.Load(s.Context(), account("a"))
	s.must("Load", err)
	for seq := range uint64(3) {
		writes[0].Put[0] = commit(account("b"), seq)
		s.write(writes...)
	}
	clear(writes[0].Put)
	s.verify()
	s.reopen(journal.Options{})
	s.compare("records kept from Load", kept, []journal.Record{commit(account("a"), 1)})
}

func checkRandomHistory(s *subject) {
	random := rand.New(rand.NewPCG(1, 2))
	var live []journal.Key
	var seq uint64
	for round := range 120 {
		writes := make([]journal.Write, 1+random.IntN(4))
		for i := range writes {
			w := &writes[i]
			for range min(random.IntN(4), len(live)) {
				j := random.IntN(len(live))
				w.Delete = append(w.Delete, live[j])
				live[j], live = live[len(live)-1], live[:len(live)-1]
			}
			for range random.IntN(5) {
				seq++
				r := commit(account(fmt.Sprint(random.IntN(12))), seq)
				w.Put, live = append(w.Put, r), append(live, r.Key)
			}
		}
		s.write(writes...)
		if round%20 == 19 {
			s.verify()
			s.reopen(journal.Options{})
		}
	}
}
