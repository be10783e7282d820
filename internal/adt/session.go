package adt

import (
	"errors"
	"reflect"
)

// Kind is a type under a name.
type Kind struct {
	Name string
	Type *Type
}

// Session is a transaction, as the operations of a type use it.
type Session interface {
	// Invoke runs a call on an object. A NULL call only checks the transaction,
	// the kind and the id, and gives the int of protocol.Ref.Changes, or nil for
	// zero. A deferred call gives a nil result.
	Invoke(kind *Kind, id string, call Call, mode Mode) (out any, err error)
	// Together calls fn, while other goroutines that share the transaction wait.
	Together(fn func(ExclusiveSession) error) error
}

// ExclusiveSession is a Session under Together.
type ExclusiveSession interface {
	Session
	// Mark returns the present point, for Retract.
	Mark() Mark
	// Retract takes back what was issued to an object since a mark. Unlike a
	// failed child's work, it is held no longer.
	Retract(kind *Kind, id string, since Mark, what Retraction) error
}

// Mark is a point in a transaction: the number of its next request, and how much
// of its size limit it had used.
type Mark struct{ Number, Bytes int }

// ErrBusy is the error of a call with NoWait that would have waited.
var ErrBusy = errors.New("commute: the operation would wait")

// ErrReadOnly is described in package actors.
var ErrReadOnly = errors.New("commute: a view is read-only")

// Tx is met by embedding a TxHandle, which adds nothing to a public API.
type Tx interface{ session() Session }

// TxHandle carries a Session.
type TxHandle struct{ s Session }

// NewTxHandle wraps s.
func NewTxHandle(s Session) TxHandle { return TxHandle{s} }

func (h TxHandle) session() Session { return h.s }

// ErrNoTx is the error for a nil or zero transaction.
var ErrNoTx = errors.New("commute: no transaction: use the one that Run or Begin gave")

// SessionOf returns the session behind tx.
func SessionOf(tx Tx) (Session, error) {
	if isNil(tx) || tx.session() == nil {
		return nil, ErrNoTx
	}
	return tx.session(), nil
}

// AnyKind is met by embedding a KindHandle, which adds nothing to a public API.
type AnyKind interface{ kind() *Kind }

// KindHandle carries a Kind.
type KindHandle struct{ k *Kind }

// NewKindHandle wraps k.
func NewKindHandle(k *Kind) KindHandle { return KindHandle{k} }

func (h KindHandle) kind() *Kind { return h.k }

// ErrNoKind is the error for a nil or zero kind.
var ErrNoKind = errors.New("commute: no kind: make one with its constructor, such as objects.Accounts")

// KindOf returns the kind behind k.
func KindOf(k AnyKind) (*Kind, error) {
	if isNil(k) || k.kind() == nil {
		return nil, ErrNoKind
	}
	return k.kind(), nil
}

func isNil(v any) bool {
	r := reflect.ValueOf(v)
	return !r.IsValid() || r.Kind() == reflect.Pointer && r.IsNil()
}
