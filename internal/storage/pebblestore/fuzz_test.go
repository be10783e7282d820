package pebblestore

import (
	"bytes"
	"cmp"
	"testing"

	"github.com/commute/commute/journal"
)

func decodeKey(b []byte) (k journal.Key, err error) {
	var suffix []byte
	if k.Object, suffix, err = splitKey(b); err == nil {
		k.Stamp, err = decodeStamp(suffix)
	}
	return k, err
}

func FuzzReplay(f *testing.F) {
	var sample tail
	sample.put(&journal.Record{Key: key("a", 1), Data: []byte("x")})
	d := doomed{stamps: []journal.Stamp{key("a", 1).Stamp}}
	d.sort()
	sample.remove(key("a", 1).Object, &d)
	for cut := range sample.entry {
		f.Add(sample.entry[:cut+1])
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		var replayed tail
		replayed.replay(b)
		for object, commits := range replayed.objects {
			if got, err := unpack(nil, appendPack(nil, *commits)); len(got) == 0 || len(got) != len(*commits) {
				t.Errorf("%v has %d records, which unpack as %d: %v", object, len(*commits), len(got), err)
			}
		}
		_, _ = unpack(nil, b)
	})
}

func FuzzDecodeKey(f *testing.F) {
	f.Add(appendKey(nil, key("a\x00\x02", 2)))
	f.Add(bytes.Replace(appendKey(nil, key("\x00", 2)), []byte(escapedNUL), []byte("\x00a"), 1))
	f.Add([]byte("r\x00\x01\x00\x02"))
	f.Fuzz(func(t *testing.T, b []byte) {
		if k, err := decodeKey(b); err == nil && !bytes.Equal(appendKey(nil, k), b) {
			t.Errorf("%q decodes as %v", b, k)
		}
	})
}

func FuzzKeyOrder(f *testing.F) {
	f.Add("a", "", uint64(2), "a\x00", "\x00\x02", uint64(1))
	f.Add("a", "b", uint64(256), "a", "b", uint64(1))
	f.Fuzz(func(t *testing.T, kindA, idA string, seqA uint64, kindB, idB string, seqB uint64) {
		a := journal.Key{Object: journal.Object{Kind: kindA, ID: idA}, Stamp: journal.Stamp{Seq: seqA}}
		b := journal.Key{Object: journal.Object{Kind: kindB, ID: idB}, Stamp: journal.Stamp{Seq: seqB}}
		rawA, rawB := appendKey(nil, a), appendKey(nil, b)
		if bytes.Compare(rawA, rawB) != cmp.Or(a.Object.Compare(b.Object), a.Stamp.Compare(b.Stamp)) {
			t.Errorf("%v and %v change order", a, b)
		}
		if got, err := decodeKey(rawB); err != nil || got != b || comparer.Split(rawB) != len(rawB)-stampSize {
			t.Errorf("%v decodes as %v, %v, with a prefix of %d", b, got, err, comparer.Split(rawB))
		}
	})
}

func FuzzDecodeWriteCount(f *testing.F) {
	f.Add(writeCount{last: 3, count: 2}.append(nil))
	f.Add([]byte("short"))
	f.Fuzz(func(t *testing.T, b []byte) {
		if got, err := decodeWriteCount(b); err == nil && !bytes.Equal(got.append(nil), b) {
			t.Errorf("%x decodes as %v", b, got)
		}
	})
}

func FuzzDecodeWatermark(f *testing.F) {
	f.Add(newWatermark())
	f.Add(bytes.Repeat([]byte{1}, slotStride+1))
	f.Fuzz(func(t *testing.T, b []byte) {
		n, ok := decodeWatermark(b)
		slot := make([]byte, slotSize)
		if encodeSlot(slot, n); ok && !bytes.Contains(b, slot) {
			t.Errorf("%x decodes as %d", b, n)
		}
	})
}

func FuzzDecodeFormat(f *testing.F) {
	f.Add(encodeFormat(1))
	f.Add([]byte("commute journal format 2\ncrc32c 00000000\n"))
	f.Fuzz(func(t *testing.T, b []byte) {
		if version, ok := decodeFormat(b); ok && !bytes.HasPrefix(b, encodeFormat(version)) {
			t.Errorf("%q decodes as %d", b, version)
		}
	})
}
