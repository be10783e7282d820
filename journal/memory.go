package journal

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"sync"
)

// Memory returns a new, empty store that lives as long as the returned value.
// It can be closed and opened again, as a directory can.
func Memory() Store {
	return &memory{kinds: map[string]string{}, objects: map[Object]recordList{}}
}

type memory struct {
	mu      sync.Mutex
	open    bool
	kinds   map[string]string
	objects map[Object]recordList
}

// recordList has one object's records, in the order of writing.
type recordList []item

type item struct {
	stamp Stamp
	data  []byte
}

// without deletes keys of the list's object. It is quickest when they are in the
// order of writing, as a checkpoint's nearly are.
func (s recordList) without(keys []Key) recordList {
	s = slices.DeleteFunc(s, func(it item) bool {
		next := len(keys) > 0 && keys[0].Stamp == it.stamp
		if next {
			keys = keys[1:]
		}
		return next
	})
	if len(keys) > 0 {
		rest := make(map[Stamp]bool, len(keys))
		for _, k := range keys {
			rest[k.Stamp] = true
		}
		s = slices.DeleteFunc(s, func(it item) bool { return rest[it.stamp] })
	}
	if cap(s) > 1024+4*len(s) {
		s = slices.Clone(s)
	}
	return s
}

func (m *memory) Open(ctx context.Context, options Options) (Journal, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.open {
		return nil, fmt.Errorf("%w: this memory store is already open", ErrInUse)
	}
	m.open = true
	return &memoryJournal{store: m, readOnly: options.ReadOnly}, nil
}

type memoryJournal struct {
	store    *memory
	readOnly bool
	closed   sync.Once
}

var errReadOnly = errors.New("commute: the store is open for reading only")

func (j *memoryJournal) Declare(_ context.Context, kinds map[string]string) error {
	if j.readOnly {
		return errReadOnly
	}
	m := j.store
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := CheckKinds(m.kinds, kinds); err != nil {
		return err
	}
	maps.Copy(m.kinds, kinds)
	return nil
}

func (j *memoryJournal) Kinds(context.Context) (map[string]string, error) {
	j.store.mu.Lock()
	defer j.store.mu.Unlock()
	return maps.Clone(j.store.kinds), nil
}

func (j *memoryJournal) Write(_ context.Context, writes []Write) error {
	if j.readOnly {
		return errReadOnly
	}
	m := j.store
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, w := range writes {
		for _, r := range w.Put {
			m.objects[r.Object] = append(m.objects[r.Object], item{r.Stamp, r.Data})
		}
		for keys := w.Delete; len(keys) > 0; {
			object, n := keys[0].Object, 1
			for n < len(keys) && keys[n].Object == object {
				n++
			}
			if left := m.objects[object].without(keys[:n]); len(left) > 0 {
				m.objects[object] = left
			} else {
				delete(m.objects, object)
			}
			keys = keys[n:]
		}
	}
	return nil
}

func (j *memoryJournal) Load(_ context.Context, object Object) ([]Record, error) {
	j.store.mu.Lock()
	records := j.store.collect(nil, object)
	j.store.mu.Unlock()
	slices.SortFunc(records, byKey)
	return records, nil
}

func (j *memoryJournal) Scan(ctx context.Context, from Object) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		var records []Record
		j.store.mu.Lock()
		for object := range j.store.objects {
			if object.Compare(from) >= 0 {
				records = j.store.collect(records, object)
			}
		}
		j.store.mu.Unlock()
		slices.SortFunc(records, byKey)
		for _, r := range records {
			if err := ctx.Err(); err != nil {
				yield(Record{}, err)
				return
			}
			if !yield(r, nil) {
				return
			}
		}
	}
}

func (j *memoryJournal) Traits() Traits { return Traits{EarlyRelease: true, Instant: true} }

func (j *memoryJournal) Close() error {
	j.closed.Do(func() {
		j.store.mu.Lock()
		defer j.store.mu.Unlock()
		j.store.open = false
	})
	return nil
}

func (m *memory) collect(records []Record, object Object) []Record {
	for _, it := range m.objects[object] {
		records = append(records, Record{Key: Key{Object: object, Stamp: it.stamp}, Data: it.data})
	}
	return records
}

func byKey(a, b Record) int {
	if c := a.Object.Compare(b.Object); c != 0 {
		return c
	}
	return a.Stamp.Compare(b.Stamp)
}
