package observe

import (
	"cmp"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/journal"
)

// The bounds of a snapshot's lists.
const (
	MaxTransactions = 100
	maxWaits        = 200
	maxBlockers     = 8
	maxContended    = 20
	maxDeadlocks    = 10
	maxSteps        = 20
)

// Snapshot is a runtime at one moment. Its JSON is described in
// docs/observing.md, and is kept for good: fields may only be added.
type Snapshot struct {
	Time             time.Time         `json:"time"`
	Closed           bool              `json:"closed"`
	Node             string            `json:"node"`
	TransactionCount int               `json:"transaction_count"`
	Transactions     []Transaction     `json:"transactions"`
	WaitCount        int               `json:"wait_count"`
	Waits            []Waiting         `json:"waits"`
	Objects          []ContendedObject `json:"contended_objects"`
	Pairs            []ContendedPair   `json:"contended_pairs"`
	DeadlockCount    int               `json:"deadlock_count"`
	Deadlocks        []Deadlock        `json:"deadlocks"`
}

// Seconds is a length of time.
type Seconds float64

// Transaction is an open transaction.
type Transaction struct {
	ID    uuid.UUID `json:"id"`
	State string    `json:"state"`
	Try   int       `json:"try"`
	Age   Seconds   `json:"age_seconds"`
}

// Object names an object. Bytes has an id that JSON's strings cannot carry.
type Object struct {
	Kind  string `json:"kind"`
	ID    string `json:"id"`
	Bytes []byte `json:"id_base64,omitempty"`
}

// Waiting is an operation that is blocked.
type Waiting struct {
	Transaction  uuid.UUID `json:"transaction"`
	Object       Object    `json:"object"`
	Operation    string    `json:"operation"`
	Age          Seconds   `json:"age_seconds"`
	BlockerCount int       `json:"blocker_count"`
	Blockers     []Blocker `json:"blockers"`
}

// Blocker is a transaction that is waited for, and its operation that is in the way.
type Blocker struct {
	Transaction uuid.UUID `json:"transaction"`
	Operation   string    `json:"operation"`
}

// Contention sums up some waits.
type Contention struct {
	Waits int     `json:"waits"`
	Time  Seconds `json:"wait_seconds"`
}

// ContendedObject sums up the waits at one object.
type ContendedObject struct {
	Object Object `json:"object"`
	Contention
}

// Pair is an operation, and one that it waited for.
type Pair struct {
	Kind      string `json:"kind"`
	Operation string `json:"operation"`
	Blocker   string `json:"blocking_operation"`
}

// ContendedPair sums up the waits of one pair.
type ContendedPair struct {
	Pair
	Contention
}

// Deadlock is a cycle that was broken. Its first step is the victim's.
type Deadlock struct {
	Time        time.Time `json:"time"`
	AcrossNodes bool      `json:"across_nodes"`
	Length      int       `json:"step_count"`
	Steps       []Step    `json:"steps"`
}

// Step is one wait of a cycle.
type Step struct {
	Transaction uuid.UUID `json:"transaction"`
	Object      Object    `json:"object"`
	Operation   string    `json:"operation"`
	Blocker     Blocker   `json:"blocker"`
}

// NewSnapshot returns one whose lists are empty, which in JSON is not null.
func NewSnapshot(closed bool) Snapshot {
	return Snapshot{
		Time: time.Now(), Closed: closed, Transactions: []Transaction{}, Waits: []Waiting{},
		Objects: []ContendedObject{}, Pairs: []ContendedPair{}, Deadlocks: []Deadlock{},
	}
}

// Since is the age, in the snapshot, of what began then.
func (s *Snapshot) Since(then time.Time) Seconds { return Seconds(s.Time.Sub(then).Seconds()) }

// SetWaits lists the longest of the waits, which it reorders.
func (s *Snapshot) SetWaits(all []*message.Wait) {
	slices.SortFunc(all, func(a, b *message.Wait) int { return cmp.Or(a.Since.Compare(b.Since), a.Waiter.Compare(b.Waiter)) })
	s.WaitCount = len(all)
	for _, wait := range all[:min(len(all), maxWaits)] {
		blockers := wait.Queue.Blockers(wait)
		w := Waiting{
			Transaction: wait.Waiter.ID, Object: objectOf(wait.Object), Operation: wait.Op, Age: s.Since(wait.Since),
			BlockerCount: len(blockers), Blockers: []Blocker{},
		}
		for _, b := range named(blockers) {
			w.Blockers = append(w.Blockers, Blocker{b.Tx.ID, b.Op})
		}
		s.Waits = append(s.Waits, w)
	}
}

func named(blockers []message.Blocker) []message.Blocker {
	return blockers[:min(len(blockers), maxBlockers)]
}

func objectOf(o journal.Object) Object {
	if utf8.ValidString(o.ID) {
		return Object{Kind: o.Kind, ID: o.ID}
	}
	return Object{Kind: o.Kind, ID: o.ID, Bytes: []byte(o.ID)}
}
