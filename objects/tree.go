package objects

import (
	"iter"
	"sync"

	"github.com/tidwall/btree"
)

// ordered is an item of a tree. Two that compare as zero have the same key.
type ordered[T any] interface{ compare(T) int }

// tree is a B-tree that guards its own memory, for the state of a Concurrent
// type. The zero tree is empty. An item must not change once it is inside.
//
// The lock is held for one descent, or one batch of a loop. Longer reads use a
// snapshot, so they hold up no write.
type tree[T ordered[T]] struct {
	mu     sync.Mutex
	live   *btree.BTreeG[T]
	frozen *btree.BTreeG[T] // a copy of live, kept until the next write
	hint   btree.PathHint   // of the last descent, since the next is often to the same key or beside it
}

// items returns the live tree. The caller must hold mu.
func (t *tree[T]) items() *btree.BTreeG[T] {
	if t.live == nil {
		t.live = btree.NewBTreeGOptions(func(a, b T) bool { return a.compare(b) < 0 }, btree.Options{NoLocks: true})
	}
	return t.live
}

// get returns the item with probe's key.
func (t *tree[T]) get(probe T) (item T, found bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.items().GetHint(probe, &t.hint)
}

// set stores item, and returns the one that it replaced.
func (t *tree[T]) set(item T) (old T, found bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.frozen = nil
	return t.items().SetHint(item, &t.hint)
}

// delete removes and returns the item with probe's key.
func (t *tree[T]) delete(probe T) (old T, found bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.frozen = nil
	return t.items().DeleteHint(probe, &t.hint)
}

// first returns the least item, or the zero T.
func (t *tree[T]) first() T {
	t.mu.Lock()
	defer t.mu.Unlock()
	item, _ := t.items().Min()
	return item
}

func (t *tree[T]) len() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.items().Len()
}

// snapshot returns the items as they are now, in constant time. It is shared
// between readers, so it must only be read.
func (t *tree[T]) snapshot() *btree.BTreeG[T] {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.frozen == nil {
		t.frozen = t.items().Copy()
	}
	return t.frozen
}

// all gives the items in order, as they were when it was called.
func (t *tree[T]) all() iter.Seq[T] { return t.snapshot().Scan }

// from is like all, but starts at probe's key.
func (t *tree[T]) from(probe T) iter.Seq[T] {
	snapshot := t.snapshot()
	return func(yield func(T) bool) { snapshot.Ascend(probe, yield) }
}

// walk visits the items in order or in reverse, from pivot's key on, or all of them
// if pivot is nil. It holds the lock, so visit must stop after a bounded number.
func (t *tree[T]) walk(pivot *T, reverse bool, visit func(T) bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch items := t.items(); {
	case pivot == nil && reverse:
		items.Reverse(visit)
	case pivot == nil:
		items.Scan(visit)
	case reverse:
		items.Descend(*pivot, visit)
	default:
		items.Ascend(*pivot, visit)
	}
}
