package actors

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/storage/backup"
	"github.com/commute/commute/internal/storage/record"
	"github.com/commute/commute/protocol"
)

// Backup streams the whole store to w, in the form that "commute restore" reads.
//
// It is one snapshot, with every commit that was acknowledged before the call
// and nothing that is not durable. Transactions go on meanwhile, and it waits
// for none that is open. Any node of a cluster gives the whole cluster's.
//
// After an error, discard what was written. Syncing a file is up to the caller.
func (rt *Runtime) Backup(ctx context.Context, w io.Writer) error {
	if w == nil {
		return errors.New("commute: Backup was given a nil writer")
	}
	scan := &journalScan{rt: rt}
	kinds := func(context.Context) (map[string]string, error) { return scan.kinds, nil }
	return backup.Write(ctx, w, kinds, scan.records(ctx))
}

// IDs yields the ids of the kind's objects whose committed state is not the
// initial one, sorted byte by byte. An error ends it.
//
// Like [Runtime.Backup], each loop reads one snapshot of the journal, and is no
// part of any transaction. It starts no actor, and its body may run transactions.
// To read the objects as of the same instant, use [coordinator.Tx.IDs] in a view.
func (rt *Runtime) IDs(ctx context.Context, kind protocol.AnyKind) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		def, err := rt.given(kind)
		if err != nil {
			yield("", err)
			return
		}
		scan := &journalScan{rt: rt, only: def.Name}
		record.IDs(def.Type, scan.records(ctx))(yield)
	}
}

// given returns the runtime's own kind, of which k may be a twin.
func (rt *Runtime) given(k protocol.AnyKind) (*adt.Kind, error) {
	kind, err := adt.KindOf(k)
	if err != nil {
		return nil, err
	}
	own := rt.settings.Kinds[kind.Name]
	if own == nil || own.Type.Name != kind.Type.Name {
		return nil, fmt.Errorf("commute: kind %q of type %q was not given to Open: add it to actors.WithKinds", kind.Name, kind.Type.Name)
	}
	return own, nil
}
