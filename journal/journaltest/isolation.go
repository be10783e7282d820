package journaltest

import (
	"fmt"
	"sync"

	"github.com/commute/commute/journal"
)

// checkScanSnapshot writes in the middle of a scan that is too long for one page.
func checkScanSnapshot(s *subject) {
	last := commit(account("z"), 1)
	w := put(last)
	for seq := range uint64(3000) {
		w.Put = append(w.Put, commit(account("a"), seq))
	}
	s.write(w)
	for _, err := range s.journal.Scan(s.Context(), journal.Object{}) {
		if err == nil {
			break // An abandoned scan must hold nothing.
		}
	}
	want := s.expected(func(journal.Object) bool { return true })
	var got []journal.Record
	for r, err := range s.journal.Scan(s.Context(), journal.Object{}) {
		s.must("Scan", err)
		if got = append(got, r); len(got) == 1 {
			s.write(journal.Write{Put: []journal.Record{commit(account("y"), 1)}, Delete: []journal.Key{last.Key}})
		}
	}
	s.compare("Scan around a Write", got, want)
}

// checkAtomicity reads while each call of Write replaces the one record of two
// objects, so that a reader must always find one each, of the same age.
func checkAtomicity(s *subject) {
	a, b := account("a"), account("b")
	s.write(put(commit(a, 0), commit(b, 0)))
	look := func() error {
		loaded, err := s.journal.Load(s.Context(), a)
		if err != nil {
			return err
		}
		scanned, err := collect(s.journal.Scan(s.Context(), journal.Object{}))
		if err == nil && (len(loaded) != 1 || len(scanned) != 2 || scanned[0].Stamp != scanned[1].Stamp) {
			err = fmt.Errorf("saw part of a Write: loaded %v and scanned %v", loaded, scanned)
		}
		return err
	}
	var readers sync.WaitGroup
	defer readers.Wait()
	for seq := range uint64(100) {
		var seen error
		readers.Go(func() {
			for i := 0; i < 20 && seen == nil; i++ {
				seen = look()
			}
		})
		replace := func(o journal.Object) journal.Write {
			return journal.Write{Put: []journal.Record{commit(o, seq+1)}, Delete: []journal.Key{commit(o, seq).Key}}
		}
		s.write(replace(a), replace(b))
		readers.Wait()
		s.must("concurrent reader", seen)
	}
}
