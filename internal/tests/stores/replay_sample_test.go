package stores

import (
	"bytes"
	"encoding/gob"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal/disk"
	"github.com/commute/commute/protocol"
)

// These users' types wrote testdata/format1-replay.backup. What their operations do
// depends on the bytes of their values.
type (
	note = protocol.Value[string]

	// quota takes notes up to a size.
	quota struct {
		Notes []note
		Used  int
	}
	// hiddenNotes keeps its notes where only its own marshaler reaches.
	hiddenNotes struct{ notes []note }
	// chain is too deep for a checkpoint.
	chain struct {
		Note note
		Rest *chain
	}
	// madeNotes makes its notes itself.
	madeNotes struct{ Notes []note }
)

func (h hiddenNotes) MarshalBinary() ([]byte, error) {
	var b bytes.Buffer
	err := gob.NewEncoder(&b).Encode(h.notes)
	return b.Bytes(), err
}

func (h *hiddenNotes) UnmarshalBinary(data []byte) error {
	return gob.NewDecoder(bytes.NewReader(data)).Decode(&h.notes)
}

func noteOf(text string) note {
	n, _ := protocol.ValueOf(text) // any string can be stored
	return n
}

// toggle adds a note or removes it.
func toggle(notes *[]note, n note) bool {
	if i := slices.Index(*notes, n); i >= 0 {
		*notes = slices.Delete(*notes, i, i+1)
	} else {
		*notes = append(*notes, n)
	}
	return true
}

// notebook is an object with one operation that writes, and reports whether it did. None is ever undone.
type notebook struct {
	kind  protocol.AnyKind
	write func(tx *actors.Tx, text string) error
	read  func(tx *actors.Tx) ([]note, error)
}

func newNotebook[S any](name string, write func(*S, note) bool, read func(*S) []note) notebook {
	t := protocol.NewType[S](name)
	put := protocol.Define(t, "write", write)
	put.Inverse(func(n note, changed bool) protocol.Call {
		if changed {
			return put.With(n)
		}
		return protocol.Null
	})
	get := protocol.Define(t, "read", func(s *S, _ protocol.None) []note { return read(s) }).ReadOnly()
	kind := t.Kind(name)
	return notebook{
		kind,
		func(tx *actors.Tx, text string) error { return errOf(put.Do(tx, kind.Ref(id), noteOf(text))) },
		func(tx *actors.Tx) ([]note, error) { return get.Do(tx, kind.Ref(id), protocol.None{}) },
	}
}

const chainLength, quotaNotes = 600, 20

var (
	quotas = newNotebook("quota", func(q *quota, n note) bool {
		fits := q.Used+n.Size() <= 100
		if fits {
			q.Notes, q.Used = append(q.Notes, n), q.Used+n.Size()
		}
		return fits
	}, func(q *quota) []note { return q.Notes })
	hidden = newNotebook("hidden", func(h *hiddenNotes, n note) bool { return toggle(&h.notes, n) }, func(h *hiddenNotes) []note { return h.notes })
	chains = newNotebook("chain", func(c *chain, n note) bool {
		c.Rest = &chain{n, c.Rest}
		return true
	}, func(c *chain) (notes []note) {
		for c = c.Rest; c != nil; c = c.Rest {
			notes = append(notes, c.Note)
		}
		return notes
	})
	// "make" makes the note "made". Any other note removes its equal, if there is one.
	makers = newNotebook("maker", func(m *madeNotes, n note) bool {
		if text, _ := n.Get(); text == "make" {
			return toggle(&m.Notes, noteOf("made"))
		}
		return slices.Contains(m.Notes, n) && toggle(&m.Notes, n)
	}, func(m *madeNotes) []note { return m.Notes })
	notebooks = actors.WithKinds(quotas.kind, hidden.kind, chains.kind, makers.kind)
)

// TestWriteReplaySample keeps its store only if -sample is given.
func TestWriteReplaySample(t *testing.T) {
	dir := *sampleDir
	if dir == "" {
		dir = t.TempDir()
	}
	rt := open(t, disk.Dir(dir), notebooks)
	must(t, rt.Run(t.Context(), func(tx *actors.Tx) error { return errors.Join(hidden.write(tx, "a"), hidden.write(tx, "b")) }))
	must(t, rt.Close())
	rt = open(t, commitsOnly{disk.Dir(dir)}, notebooks)
	must(t, rt.Run(t.Context(), func(tx *actors.Tx) error {
		errs := []error{hidden.write(tx, "a"), makers.write(tx, "make"), makers.write(tx, "made")}
		for n := range quotaNotes {
			errs = append(errs, quotas.write(tx, fmt.Sprintf("%04d", n)))
		}
		for range chainLength {
			errs = append(errs, chains.write(tx, "c"))
		}
		return errors.Join(errs...)
	}))
	must(t, rt.Close())
}
