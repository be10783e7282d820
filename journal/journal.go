package journal

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"maps"
	"slices"
)

// FormatVersion is the version of what a [Journal] is given to store. The built-in
// stores have versions of their own.
const FormatVersion = 1

var (
	// ErrOutcomeUnknown means that a write may or may not have been stored.
	ErrOutcomeUnknown = errors.New("commute: outcome unknown")
	// ErrInUse means that another runtime has the store open.
	ErrInUse = errors.New("commute: store in use")
	// ErrDamaged means that stored data is not what was written.
	ErrDamaged = errors.New("commute: store damaged")
	// ErrIncompatible means that the store is of a newer format, or gives a
	// kind another type.
	ErrIncompatible = errors.New("commute: store incompatible")
)

// Store says where a journal is kept.
type Store interface {
	// Open opens the journal, creating it if need be. It fails with [ErrInUse]
	// while the journal is open elsewhere. ctx covers the opening only.
	Open(ctx context.Context, options Options) (Journal, error)
}

// Options are the settings for opening a [Store].
type Options struct {
	// Logger takes the journal's messages. Nil discards them.
	Logger *slog.Logger
	// ReadOnly opens a journal that must exist, and leaves its data as it is.
	// A missing one is an error that wraps [io/fs.ErrNotExist].
	ReadOnly bool
}

// Journal is an open store. Its methods may be called concurrently, except
// that calls of Write never overlap each other and Close overlaps nothing.
type Journal interface {
	// Declare durably records the type name of each kind, keeping the kinds
	// that it is not given. If [CheckKinds] objects, it records nothing.
	Declare(ctx context.Context, kinds map[string]string) error

	// Kinds returns the type name of every kind that was ever declared.
	Kinds(ctx context.Context) (map[string]string, error)

	// Write stores the writes in order, all or none, and returns nil once they
	// are durable. An error means that none was stored, unless it wraps
	// [ErrOutcomeUnknown]. No later Write or Load then succeeds until that write
	// is stored or certain never to be. It must not keep the slices, except for Data.
	Write(ctx context.Context, writes []Write) error

	// Load returns the records of one object, in the order of their stamps.
	Load(ctx context.Context, object Object) ([]Record, error)

	// Scan yields the records of the objects from the given one on, ordered by
	// object and then by stamp, as they all stood at one instant between two
	// calls of Write. An error ends it.
	Scan(ctx context.Context, from Object) iter.Seq2[Record, error]

	// Traits describes the journal. The answer never changes.
	Traits() Traits

	// Close releases the store and leaves no goroutine.
	Close() error
}

// Traits tell the coordinator how it may use a journal.
type Traits struct {
	// EarlyRelease allows early lock release: a transaction releases its objects as soon
	// as it has a position in the commit order, before it is durable. In return, once
	// a Write has failed, all later ones must fail until the store is reopened.
	EarlyRelease bool
	// Instant says that Write does no I/O, so it may run inside a mailbox.
	Instant bool
}

// CheckKinds returns an error that wraps [ErrIncompatible] if a kind has one
// type name in stored and another in given.
func CheckKinds(stored, given map[string]string) error {
	for _, kind := range slices.Sorted(maps.Keys(given)) {
		if was, ok := stored[kind]; ok && was != given[kind] {
			return fmt.Errorf("%w: kind %q is stored as type %q, and this program gives it type %q",
				ErrIncompatible, kind, was, given[kind])
		}
	}
	return nil
}
