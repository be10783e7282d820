package pebblestore

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"

	"github.com/commute/commute/journal"
)

// Most commit records are small, and a checkpoint soon deletes them. As keys of their
// own, each would cost Pebble an insert, a tombstone, and a share of flushes and
// compactions. So they are kept in a write-back cache, the tail, and a write gives Pebble
// one log entry that says what it changed there. When the log is long enough the tail
// is spilled: each object's records that are left become a key or a few, its packs, and the log goes.
//
// The invariant is that replaying the log gives the tail, and that each live record is in
// exactly one of the tail, a pack, or a key of its own:
//
//	T1 and T2 commit, each to a hot account and a cold one. That is one log entry.
//	A checkpoint of the hot account deletes its two records. That is another.
//	The spill writes one pack, with the cold account's two. The hot ones never had a key.

const (
	// maxLog is how many bytes of log entries bring on a spill.
	maxLog = 4 << 20
	// maxTailRecord is the size past which a record has a key of its own at once.
	maxTailRecord = 16 << 10
)

// commit is a commit record without its object.
type commit struct {
	stamp journal.Stamp
	data  []byte
}

// tail has the commit records that are not under their objects' keys yet.
type tail struct {
	// objects has each one's in the order of writing. A reader may keep such a slice, so
	// its elements are never changed.
	objects map[journal.Object]*[]commit
	logged  int // bytes of log

	entry    []byte        // the log entry of the write under way
	stamp    journal.Stamp // the last that it named
	counting []int         // 0, 1, 2 and so on
}

// A log entry is a sequence of these. Numbers are uvarints, and strings start with their length.
const (
	logStamp  = 's' // seq, UUID: the stamp of the puts that follow
	logPut    = 'p' // kind, id, data
	logRemove = 'r' // kind, id, a count, and that many positions in the object's list, each as a step from the last
)

func appendString[S string | []byte](dst []byte, s S) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(s))), s...)
}

func appendCommitStamp(dst []byte, stamp journal.Stamp) []byte {
	return append(binary.AppendUvarint(dst, stamp.Seq), stamp.ID[:]...)
}

func (t *tail) of(object journal.Object) []commit {
	if list := t.objects[object]; list != nil {
		return *list
	}
	return nil
}

func (t *tail) put(r *journal.Record) {
	if len(t.entry) == 0 || r.Stamp != t.stamp {
		t.entry, t.stamp = appendCommitStamp(append(t.entry, logStamp), r.Stamp), r.Stamp
	}
	t.entry = appendString(appendString(appendString(append(t.entry, logPut), r.Object.Kind), r.Object.ID), r.Data)
	t.add(r.Object, commit{r.Stamp, r.Data})
}

func (t *tail) add(object journal.Object, c commit) {
	list := t.objects[object]
	if list == nil {
		if t.objects == nil {
			t.objects = map[journal.Object]*[]commit{}
		}
		// The id may be a slice of something large.
		list, object.ID = new([]commit), strings.Clone(object.ID)
		t.objects[object] = list
	}
	*list = append(*list, c)
}

// remove deletes those of an object's doomed records that are in the tail.
func (t *tail) remove(object journal.Object, d *doomed) {
	var positions []int
	for i, c := range t.of(object) {
		if d.take(c.stamp) {
			positions = append(positions, i)
		}
	}
	if positions != nil {
		t.logRemoval(object, positions)
	}
}

// removeOldest is the usual case of remove, and reports whether it applies: the doomed
// records are the first of the object's, in their order.
func (t *tail) removeOldest(object journal.Object, stamps []journal.Stamp) bool {
	list := t.of(object)
	if len(stamps) > len(list) || !slices.EqualFunc(list[:len(stamps)], stamps, func(c commit, s journal.Stamp) bool { return c.stamp == s }) {
		return false
	}
	for len(t.counting) < len(stamps) {
		t.counting = append(t.counting, len(t.counting))
	}
	t.logRemoval(object, t.counting[:len(stamps)])
	return true
}

func (t *tail) logRemoval(object journal.Object, positions []int) {
	t.entry = appendString(appendString(append(t.entry, logRemove), object.Kind), object.ID)
	t.entry = binary.AppendUvarint(t.entry, uint64(len(positions)))
	last := 0
	for _, i := range positions {
		t.entry, last = binary.AppendUvarint(t.entry, uint64(i-last)), i
	}
	t.drop(object, positions)
}

// drop takes out the records at those positions, which ascend.
func (t *tail) drop(object journal.Object, positions []int) {
	list := t.objects[object]
	if len(positions) == len(*list) {
		delete(t.objects, object)
		return
	}
	left := make([]commit, 0, len(*list))
	for i, c := range *list {
		if len(positions) > 0 && positions[0] == i {
			positions = positions[1:]
		} else {
			left = append(left, c)
		}
	}
	*list = left
}

// readTail replays the log.
func readTail(db *pebble.DB) (t tail, err error) {
	it, err := db.NewIter(&pebble.IterOptions{LowerBound: []byte{logTag}, UpperBound: []byte{logTag + 1}})
	if err != nil {
		return t, err
	}
	for ok := it.First(); ok && err == nil; ok = it.Next() {
		var entry []byte
		if entry, err = it.ValueAndErr(); err == nil && !t.replay(bytes.Clone(entry)) {
			err = fmt.Errorf("%w: the log entry %x is malformed", journal.ErrDamaged, it.Key()[1:])
		}
	}
	return t, classify(cmp.Or(err, it.Close()))
}

func (t *tail) replay(entry []byte) (ok bool) {
	t.logged += len(entry)
	var stamp journal.Stamp
	for r := (reader{rest: entry}); len(r.rest) > 0; {
		op := r.bytes(1)[0]
		if op == logStamp {
			if stamp = r.stamp(); r.failed {
				return false
			}
			continue
		}
		object := journal.Object{Kind: string(r.string()), ID: string(r.string())}
		switch size := uint64(len(t.of(object))); op {
		case logPut:
			t.add(object, commit{stamp, r.string()})
		case logRemove:
			var positions []int
			for left, at := r.number(), uint64(0); left > 0 && !r.failed; left-- {
				step := r.number()
				at += min(step, size)
				positions, r.failed = append(positions, int(at)), r.failed || at >= size || step == 0 && positions != nil
			}
			if r.failed || positions == nil {
				return false
			}
			t.drop(object, positions)
		default:
			return false
		}
		if r.failed {
			return false
		}
	}
	return true
}

// reader takes a log entry or a pack apart. Past the end it gives zeros, and has failed.
type reader struct {
	rest   []byte
	failed bool
}

func (r *reader) number() uint64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 {
		*r = reader{failed: true}
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

func (r *reader) bytes(n uint64) (b []byte) {
	if n > uint64(len(r.rest)) {
		*r = reader{failed: true}
		return nil
	}
	b, r.rest = r.rest[:n:n], r.rest[n:]
	return b
}

func (r *reader) string() []byte { return r.bytes(r.number()) }

func (r *reader) stamp() journal.Stamp {
	stamp := journal.Stamp{Class: journal.Commit, Seq: r.number()}
	copy(stamp.ID[:], r.bytes(uint64(len(stamp.ID))))
	return stamp
}
