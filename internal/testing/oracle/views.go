package oracle

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"

	"github.com/commute/commute/actors"
)

// sight is what one run of a view's function saw.
type sight struct {
	due      int   // how many of World.returned it must see
	receipts []int // in order
	facts    []fact
	lists    []listing
}

// listing is a result of Tx.IDs.
type listing struct {
	of  subject
	ids []string
}

// view runs one random view. Some run transactions between their reads, and so stay
// open across many commits.
func (w *World) view(ctx context.Context, rt *actors.Runtime, r *rand.Rand, focus int) error {
	among, long := w.focused(focus), r.IntN(5) == 0
	var due int
	w.update(func() { due = len(w.returned) })
	return rt.View(ctx, func(tx *actors.Tx) error {
		s, turns := &sight{due: due}, 2+r.IntN(6)
		receiptsAt := r.IntN(turns)
		for turn := range turns {
			for range r.IntN(4) {
				runtime.Gosched()
			}
			if long {
				if err := w.transact(ctx, rt, r, focus); err != nil {
					return err
				}
			}
			if turn == receiptsAt {
				var err error
				if s.receipts, err = upTo(math.MaxInt, w.receipts.Ref("all").All(tx)); err != nil {
					return err
				}
				slices.Sort(s.receipts)
				// What it has seen counts even if it fails later.
				defer w.update(func() {
					if w.sights = append(w.sights, s); len(w.returned) >= due+manyCommits {
						w.counts.LongViews++
					}
				})
			}
			if err := s.look(tx, r, oneOf(r, among...)); err != nil {
				return err
			}
		}
		return nil
	})
}

const manyCommits = 5

func (s *sight) look(tx *actors.Tx, r *rand.Rand, at subject) error {
	if r.IntN(5) == 0 {
		listed, err := upTo(math.MaxInt, tx.IDs(at.kind))
		if err == nil {
			s.lists = append(s.lists, listing{at, listed})
		}
		return err
	}
	id := oneOf(r, ids...)
	st := oneOf(r, at.read(id), at.pick(r, id))
	for !st.reads {
		st = at.pick(r, id)
	}
	facts, err := st.do(tx, at.kind.Name()+" "+id, s.facts)
	if err == nil {
		s.facts = facts
	}
	return err
}

// checkViews needs every outcome to be known. A view's receipts say which transactions it
// saw. Each view must see all that a smaller one did, so one model goes through them all.
// It may take two commits out of the clock's order, but then they overlapped, and commute.
func (w *World) checkViews() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	slices.SortStableFunc(w.sights, func(a, b *sight) int { return cmp.Compare(len(a.receipts), len(b.receipts)) })
	m, seen := newModel(), map[int]bool{}
	for _, s := range w.sights {
		who := fmt.Sprint("a view of ", len(s.receipts), " commits")
		var more []*attempt
		for _, number := range s.receipts {
			if w.attempts[number].outcome != committed {
				return fmt.Errorf("%s saw transaction %d, which was not committed, or is lost", who, number)
			}
			if !seen[number] {
				seen[number], more = true, append(more, w.attempts[number])
			}
		}
		if len(seen) != len(s.receipts) {
			return fmt.Errorf("%s and another each saw a commit that the other did not", who)
		}
		for _, number := range w.returned[:s.due] {
			if !seen[number] {
				return fmt.Errorf("%s missed transaction %d, which had returned before it began", who, number)
			}
		}
		if err := cmp.Or(m.commit(more), s.check(who, m)); err != nil {
			return fmt.Errorf("for %s: %w", who, err)
		}
	}
	w.counts.ViewsChecked = len(w.sights)
	return nil
}

func (s *sight) check(who string, m model) error {
	for _, l := range s.lists {
		want := slices.DeleteFunc(slices.Clone(ids), func(id string) bool {
			whole := l.of.read(id).model
			_, now := whole(m.states[l.of.kind.Name()+" "+id], "")
			_, initial := whole(nil, "")
			return now == initial
		})
		if !slices.Equal(l.ids, want) {
			return fmt.Errorf("the ids of kind %s were %q, and the model gives %q", l.of.kind.Name(), l.ids, want)
		}
	}
	return model{maps.Clone(m.states), m.stories}.replay(who, s.facts)
}
