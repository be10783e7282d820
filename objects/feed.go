package objects

import (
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
func queueFeed[S, In, T any](ref protocol.Ref[S], next *protocol.Request[S, In, found[T]], in In, add *protocol.Op[S, protocol.Value[T], none]) protocol.Feed[T] {
	return protocol.Feed[T]{
		Kind: ref.Kind(), ID: ref.ID(),
		Take: func(tx protocol.Tx, wait bool) (protocol.Delivery[T], bool, error) {
			taken, ok, err := request(tx, ref, next, in, wait)
			return protocol.Delivery[T]{Item: taken.Item}, ok, err
		},
		Put: func(tx protocol.Tx, d protocol.Delivery[T]) error {
			_, err := add.Do(tx, ref, d.Item)
			return err
		},
	}
}

// Feed implements [protocol.Source].
func (q Queue[T]) Feed() protocol.Feed[T] {
	feed := queueFeed(q.ref, q.ops.await, none{}, q.ops.enqueue)
	feed.Ordered = true
	return feed
}

// Feed implements [protocol.Source].
func (q WorkQueue[T]) Feed() protocol.Feed[T] { return queueFeed(q.ref, q.ops.take, true, q.ops.add) }
