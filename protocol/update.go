package protocol

import "fmt"

// Update is a public operation that reads, calls the user's function, and writes.
//
// read should be an [Op.Announce] of the write, so that transactions take turns before
// they read. change is called once, with no turn held on the transaction, so it may
// use other objects. If it succeeds, it returns the function that does the write.
//
// If the transaction itself has changed what was read by then, from change or from
// another goroutine, the write would silently undo that. So Update fails instead.
func Update[S any, Seen comparable](tx Tx, object Ref[S], read func(Tx) (Seen, error), change func(Seen) (write func(Tx) error, err error)) error {
	before, err := object.Changes(tx)
	if err != nil {
		return err
	}
	seen, err := read(tx)
	if err != nil {
		return err
	}
	write, err := change(seen)
	if err != nil || write == nil {
		return err
	}
	return Together(tx, func(tx Tx) error {
		after, err := object.Changes(tx)
		if err == nil && after != before {
			var now Seen
			if now, err = read(tx); err == nil && now != seen {
				err = fmt.Errorf("commute: %v: the same transaction changed the value while Update's function ran, so its result was not stored", object)
			}
		}
		if err != nil {
			return err
		}
		return write(tx)
	})
}
