package arbiter

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/google/uuid"

	"github.com/commute/commute/journal"
)

// Epoch is above zero.
type Epoch uint64

// ErrFenced means that a member's own epoch has ended.
var ErrFenced = errors.New("commute: this node was taken for dead, and fenced")

// ErrCommitsLost is described in package postgres.
var ErrCommitsLost = errors.New("commute: the database has lost commits that it acknowledged")

// Store is a store that several runtimes can share.
type Store interface {
	// OpenShared is Open for one node of a cluster. It excludes, and is excluded
	// by, a runtime that has the store alone.
	OpenShared(ctx context.Context, options journal.Options) (Journal, error)
}

// Journal is a shared journal. Every call ends in bounded time. After a write
// with an unknown outcome, no later call reads or writes records until that
// write is stored or certain never to be.
type Journal interface {
	journal.Journal

	// WriteFenced is Write with fencing: writes[i] is stored only if all of epochs[i]
	// are live. refused lists the other i, in order. An empty write only has its epochs
	// checked, and if all are empty the outcome is never unknown. Calls do not overlap
	// each other.
	WriteFenced(ctx context.Context, writes []journal.Write, epochs [][]Epoch) (refused []int, err error)

	// Join adds a member, and returns its epoch. It fails with
	// journal.ErrIncompatible if one with a current lease has another Version,
	// and with journal.ErrInUse if a runtime has taken the store for itself.
	Join(ctx context.Context, member Member, lease time.Duration) (Epoch, error)
	// Renew extends a member's lease by the arbiter's clock, or fails with
	// ErrFenced. It then ends the members whose leases have run out, unless
	// that would mean waiting, and returns what is left.
	Renew(ctx context.Context, member Epoch, lease time.Duration) (View, error)
	// Claim gives a member those of the partitions that have no owner, each
	// under a new epoch, or fails with ErrFenced. The next view shows them.
	Claim(ctx context.Context, member Epoch, partitions []Partition) error
	// Start gives a member a new epoch, for a connection, or fails with ErrFenced.
	Start(ctx context.Context, member Epoch) (Epoch, error)
	// End ends epochs of any sort. One that has ended already is no error.
	End(ctx context.Context, epochs ...Epoch) error
	// Commits returns the stamp of each branch's commit record, or the zero stamp.
	Commits(ctx context.Context, branches []Branch) ([]journal.Stamp, error)

	// Snapshot fixes the records as they stand now. Any number may be open.
	Snapshot(ctx context.Context) (Snapshot, error)
}

// ErrSnapshotLost means that a snapshot has ended with its connection.
var ErrSnapshotLost = errors.New("the database's snapshot was lost")

// Snapshot is the journal at one instant. Its methods are called one at a time.
type Snapshot interface {
	// Load returns an object's records in order. Those whose stamps are no greater
	// than after come without their data.
	Load(ctx context.Context, object journal.Object, after journal.Stamp) ([]journal.Record, error)
	// Scan yields the records of one kind in order. An error ends it.
	Scan(ctx context.Context, kind string) iter.Seq2[journal.Record, error]
	Close(ctx context.Context)
}

// Remote is a journal on a server, which can stall, lose writes, or be taken by another
// runtime unnoticed. So a transaction that only reads is confirmed by an empty write.
type Remote interface {
	// Closing says that the runtime has begun to close. From then on, once one call has
	// stalled, all fail at once.
	Closing()
	// Confirm fails unless the journal is still this runtime's, and has lost nothing.
	// Unlike an empty write, it waits for no other.
	Confirm(ctx context.Context) error
}

// Member is one incarnation of a node, from joining until it leaves or is fenced.
type Member struct {
	Epoch   Epoch // Join ignores it
	Address string
	Version int // of the protocol between nodes
	Kinds   []string
}

// Partition is a share of one kind's objects.
type Partition struct {
	Kind   string
	Number int
}

// Owner says who has a partition, and under which epoch.
type Owner struct{ Member, Epoch Epoch }

// View is the cluster at one instant.
type View struct {
	Members []Member // oldest first
	Owners  map[Partition]Owner
}

// Branch is one transaction at one object.
type Branch struct {
	Object journal.Object
	Tx     uuid.UUID
}
