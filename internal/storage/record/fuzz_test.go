package record

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/google/uuid"

	"github.com/commute/commute/journal"
)

func FuzzFrames(f *testing.F) {
	f.Add(AppendFrame(AppendFrame(nil, "", []byte("part")), "add", []byte{1}))
	f.Add([]byte("\x03add\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"))
	f.Add([]byte("\x03add\x02\x00"))
	f.Add([]byte("\x80"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var again []byte
		var frames []Frame
		for frame, err := range Frames(slices.Clip(data)) {
			if err != nil {
				break
			}
			again, frames = AppendFrame(again, string(frame.Op), frame.Data), append(frames, frame)
		}
		if len(again) > len(data) {
			t.Fatalf("%d bytes gave frames of %d", len(data), len(again))
		}
		for frame, err := range Frames(again) {
			if err != nil || !bytes.Equal(frame.Op, frames[0].Op) || !bytes.Equal(frame.Data, frames[0].Data) {
				t.Fatalf("wrote %q, and read %q, %v", frames[0], frame, err)
			}
			frames = frames[1:]
		}
		if len(frames) > 0 {
			t.Fatalf("%d frames were not read back", len(frames))
		}
		if len(again) > 0 {
			var last error
			for _, err := range Frames(again[:len(again)-1]) {
				last = err
			}
			if last == nil {
				t.Fatal("a record that was cut short gave no error")
			}
		}
	})
}

// FuzzLive reads three bytes as a stamp: its class, its number and its UUID.
func FuzzLive(f *testing.F) {
	f.Add([]byte{1, 0, 7, 1, 1, 7, 1, 0, 8, 2, 2, 7, 3, 5, 1})
	f.Add([]byte{1, 1, 7, 2, 2, 7})
	f.Add([]byte{1, 0, 7, 3, 1, 1})
	f.Add([]byte{2, 0, 7, 2, 0, 8})
	f.Add([]byte{4, 0, 0})
	f.Fuzz(func(t *testing.T, data []byte) {
		var records []journal.Record
		var want []journal.Stamp
		for ; len(data) >= 3; data = data[3:] {
			stamp := journal.Stamp{Class: journal.Class(data[0]), Seq: uint64(data[1]), ID: uuid.UUID{data[2]}}
			records = append(records, journal.Record{Key: journal.Key{Stamp: stamp}})
		}
		slices.SortFunc(records, func(a, b journal.Record) int { return a.Stamp.Compare(b.Stamp) })
		live, err := Live(records)
		if err != nil {
			if !errors.Is(err, journal.ErrDamaged) {
				t.Fatal(err)
			}
			return
		}
		// Every commit counts, and the checkpoint with exactly its own parts.
		for _, r := range records {
			if r.Stamp.Class == journal.Checkpoint {
				for seq := range r.Stamp.Seq {
					want = append(want, journal.Stamp{Class: journal.Part, Seq: seq, ID: r.Stamp.ID})
				}
			}
			if r.Stamp.Class != journal.Part {
				want = append(want, r.Stamp)
			}
		}
		if !slices.EqualFunc(live, want, func(r journal.Record, s journal.Stamp) bool { return r.Stamp == s }) {
			t.Fatalf("got %v, want %v", live, want)
		}
	})
}
