package pebblestore

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/commute/commute/journal"
)

// packSize is the size past which a pack takes no more records. Pebble allocates
// afresh for each value of over 256 KiB, every time that it compacts it.
const packSize = 128 << 10

// A pack is some commit records of one object: for each its seq, its UUID and its data.
func appendPack(dst []byte, commits []commit) []byte {
	for _, c := range commits {
		dst = appendString(appendCommitStamp(dst, c.stamp), c.data)
	}
	return dst
}

// unpack appends a pack's records, whose data stays inside it.
func unpack(to []commit, pack []byte) ([]commit, error) {
	for r := (reader{rest: pack}); len(r.rest) > 0; {
		if to = append(to, commit{r.stamp(), r.string()}); r.failed {
			return nil, fmt.Errorf("%w: a pack of records is cut short", journal.ErrDamaged)
		}
	}
	return to, nil
}

// doomed are the commit records of one object that a write deletes.
type doomed struct {
	stamps []journal.Stamp
	taken  []bool
	left   int
}

func (d *doomed) sort() {
	slices.SortFunc(d.stamps, journal.Stamp.Compare)
	d.taken, d.left = make([]bool, len(d.stamps)), len(d.stamps)
}

// take reports whether a record is doomed, and notes that it has been found.
func (d *doomed) take(stamp journal.Stamp) bool {
	i, found := slices.BinarySearchFunc(d.stamps, stamp, journal.Stamp.Compare)
	if found && !d.taken[i] {
		d.taken[i], d.left = true, d.left-1
	}
	return found
}

// deleteCommits adds to the batch the deletion of an object's records, wherever each is.
func (j *diskJournal) deleteCommits(object journal.Object, d *doomed) {
	if j.tail.removeOldest(object, d.stamps) {
		return
	}
	d.sort()
	if j.tail.remove(object, d); d.left > 0 {
		j.fs.stopOn(classify(j.deleteFromPacks(object, d)))
	}
	for i, stamp := range d.stamps {
		if !d.taken[i] {
			j.delete(appendKey(j.key[:0], journal.Key{Object: object, Stamp: stamp}))
		}
	}
}

func (j *diskJournal) deleteFromPacks(object journal.Object, d *doomed) (err error) {
	it, err := j.db.NewIter(&pebble.IterOptions{UseL6Filters: true})
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, it.Close()) }()
	prefix := appendObject(nil, object)
	var commits []commit
	for ok := it.SeekPrefixGE(append(prefix, packClass)); ok && d.left > 0; ok = it.Next() {
		if !isPack(it.Key()[len(prefix):]) {
			continue
		}
		pack, err := it.ValueAndErr()
		if err == nil {
			commits, err = unpack(commits[:0], pack)
		}
		if err != nil {
			return err
		}
		switch left := slices.DeleteFunc(commits, func(c commit) bool { return d.take(c.stamp) }); len(left) {
		case 0:
			j.delete(it.Key())
		case len(commits):
		default:
			j.set(it.Key(), appendPack(nil, left))
		}
	}
	return nil
}

// spill adds to the batch packs for each object in the tail, and the deletion of the log.
func (j *diskJournal) spill() {
	// The packs take about what the log did. A batch that grew to that would allocate four times as much.
	larger := j.newBatch(j.batch.Len() + j.tail.logged + j.tail.logged/4)
	j.fs.stopOn(larger.Apply(j.batch, nil))
	j.batch = larger
	var pack []byte
	for object, commits := range j.tail.objects {
		for piece, rest := uint32(0), *commits; len(rest) > 0; piece++ {
			for pack = pack[:0]; len(rest) > 0 && len(pack) < packSize; rest = rest[1:] {
				pack = appendPack(pack, rest[:1])
			}
			j.key = appendPackKey(j.key[:0], object, j.written+1, piece)
			j.set(j.key, pack)
		}
	}
	j.fs.stopOn(j.batch.DeleteRange([]byte{logTag}, []byte{logTag + 1}, nil))
	j.tail = tail{}
}
