package protocol

import "time"

// Source is a reference to an object whose items actors.Consume can take.
type Source[T any] interface{ Feed() Feed[T] }

// Feed is what a consumer needs of an object.
type Feed[T any] struct {
	// Kind and ID name the object.
	Kind, ID string
	// Ordered says that no item may be handled before the one ahead of it. An item that
	// has failed is then left in the object until its next try.
	Ordered bool
	// Take removes the next item. With wait it waits for one, as [Await] does. Without,
	// ok is false if it would have had to wait for anything.
	Take func(tx Tx, wait bool) (d Delivery[T], ok bool, err error)
	// Put adds an item again, when a dead letter is replayed.
	Put func(Tx, Delivery[T]) error
	// Postpone, if not nil, puts back an item that has failed, for Take to give again
	// from a time on. Otherwise the runtime keeps such an item, unless it is Ordered.
	Postpone func(tx Tx, d Delivery[T], until time.Time) error
}

// Delivery is an item as it is stored.
type Delivery[T any] struct {
	Item Value[T]
	// Key is its key, if the object has keys.
	Key string
	// Tries is how often it has failed, if the object has Postpone.
	Tries int
}
