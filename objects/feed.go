package objects

import (
	"time"

	"github.com/commute/commute/protocol"
)

// request runs a request, or without wait only tries it.
func request[S, In, Out any](tx protocol.Tx, ref protocol.Ref[S], r *protocol.Request[S, In, Out], in In, wait bool) (out Out, ok bool, err error) {
	if !wait {
		return r.Try(tx, ref, in)
	}
	out, err = r.Do(tx, ref, in)
	return out, err == nil, err
}

// queueFeed is the feed of either kind of queue. next, given in, awaits an item.
func queueFeed[S, In any](ref protocol.Ref[S], next *protocol.Request[S, In, found], in In, add func(protocol.Tx, raw) error) protocol.Feed[any] {
	return protocol.Feed[any]{
		Kind: ref.Kind(), ID: ref.ID(),
		Take: func(tx protocol.Tx, wait bool) (protocol.Delivery[any], bool, error) {
			taken, ok, err := request(tx, ref, next, in, wait)
			return protocol.Delivery[any]{Item: taken.Item}, ok, err
		},
		Put: func(tx protocol.Tx, d protocol.Delivery[any]) error { return add(tx, d.Item) },
	}
}

func retypeDelivery[U, T any](d protocol.Delivery[T]) protocol.Delivery[U] {
	return protocol.Delivery[U]{Item: protocol.Retype[U](d.Item), Key: d.Key, Tries: d.Tries}
}

func retypeFeed[T any](f protocol.Feed[any]) protocol.Feed[T] {
	typed := protocol.Feed[T]{
		Kind: f.Kind, ID: f.ID, Ordered: f.Ordered,
		Take: func(tx protocol.Tx, wait bool) (protocol.Delivery[T], bool, error) {
			d, ok, err := f.Take(tx, wait)
			return retypeDelivery[T](d), ok, err
		},
		Put: func(tx protocol.Tx, d protocol.Delivery[T]) error { return f.Put(tx, retypeDelivery[any](d)) },
	}
	if f.Postpone != nil {
		typed.Postpone = func(tx protocol.Tx, d protocol.Delivery[T], until time.Time) error {
			return f.Postpone(tx, retypeDelivery[any](d), until)
		}
	}
	return typed
}
