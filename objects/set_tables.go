package objects

import (
	"cmp"
	"errors"
	"iter"

	"github.com/commute/commute/protocol"
)

type setOps struct {
	t                        *protocol.Type[setState]
	insert, delete, contains *protocol.Op[setState, member, lookup]
	len                      *protocol.Op[setState, none, int]
	scanOps[setState, member]
	items memberType
}

func defineSet(items memberType) setOps {
	type (
		item   = member
		result = lookup
	)
	t := protocol.NewType[setState]("set")
	t.Bind(items.binding)
	t.Concurrent()
	protocol.Store(t, (*setState).parts, func(m *setState, x item) { m.restore(x) })
	t.Loaded(func(m *setState) error { return m.finishLoading(items) })

	insert := protocol.Define(t, "insert", (*setState).insert).Short()
	remove := protocol.Define(t, "delete", (*setState).delete).Short()
	contains := protocol.Define(t, "contains", (*setState).contains).Short().ReadOnly()
	count := protocol.Define(t, "len", (*setState).len).Short().ReadOnly()
	loops := defineScan(t, func(m *setState) *tree[item] { return &m.items })
	restore := protocol.Define(t, "restore", (*setState).restore).Short().InverseOnly()

	// Figure 1.
	insert.Inverse(func(x item, was result) protocol.Call { return unless(!was.absent(), remove.With(x)) })
	remove.Inverse(func(x item, was result) protocol.Call { return unless(!was.Found, restore.With(x)) })

	for _, op := range []*protocol.Op[setState, item, result]{insert, remove, contains} {
		protocol.Key(op, item.Identity)
	}
	protocol.Commute(contains, contains)
	protocol.Commute(contains, count)
	protocol.Commute(count, count)
	protocol.Commute(loops.scan, contains)
	protocol.Commute(loops.scan, count)

	// On one item.
	ifPresent := func(_ item, was result, _ item) (result, bool) { return was, was.Found }
	ifAbsent := func(_ item, was result, _ item) (result, bool) { return was, was.absent() }
	protocol.Deduce(insert, insert, ifPresent)
	protocol.Deduce(insert, contains, ifPresent)
	protocol.Deduce(remove, remove, ifAbsent)
	protocol.Deduce(remove, contains, ifAbsent)
	protocol.Deduce(contains, contains, func(_ item, was result, _ item) (result, bool) { return was, was.Found || was.absent() })
	protocol.Deduce(contains, insert, ifPresent)
	protocol.Deduce(contains, remove, ifAbsent)

	protocol.CommuteUnchanged(insert, count)
	protocol.CommuteUnchanged(remove, count)
	ifEmpty := func(_ none, n int, _ item) (result, bool) { return result{}, n == 0 }
	protocol.Deduce(count, count, func(_ none, n int, _ none) (int, bool) { return n, true })
	protocol.Deduce(count, contains, ifEmpty)
	protocol.Deduce(count, remove, ifEmpty)

	commuteWithScan(loops, insert, item.keyOnly)
	commuteWithScan(loops, remove, item.keyOnly)
	return setOps{t, insert, remove, contains, count, loops, items}
}

func newSets(name string, items memberType) container {
	ops := defineSet(items)
	return newContainer(ops.t, name, &ops)
}

type setObject object

func (o setObject) insert(tx protocol.Tx, m member) (added bool, _ error) {
	ref, ops := unwrap[setState, setOps](object(o))
	was, err := writeIfNeeded(tx, ref, m, ops.insert, ops.contains, func(was lookup) (lookup, bool) { return was, was.Found })
	return err == nil && was.absent(), o.check(was, err)
}

func (o setObject) delete(tx protocol.Tx, m member) (found bool, _ error) {
	ref, ops := unwrap[setState, setOps](object(o))
	was, err := writeIfNeeded(tx, ref, m, ops.delete, ops.contains, func(was lookup) (lookup, bool) { return was, !was.Found })
	for found = was.Found; err == nil && !was.Equal.none(); found = found || was.Found {
		was, err = ops.delete.Do(tx, ref, was.Equal)
	}
	return found && err == nil, o.check(was, err)
}

func (o setObject) contains(tx protocol.Tx, m member) (bool, error) {
	ref, ops := unwrap[setState, setOps](object(o))
	was, err := ops.contains.Do(tx, ref, m)
	return was.Found, o.check(was, err)
}

func (o setObject) len(tx protocol.Tx) (int, error) {
	ref, ops := unwrap[setState, setOps](object(o))
	return ops.len.Do(tx, ref, none{})
}

func (o setObject) all(tx protocol.Tx) iter.Seq2[raw, error] {
	ref, ops := unwrap[setState, setOps](object(o))
	return opening(ops.loop(tx, ref, scanRange[member]{}), func(m member) (raw, error) { return m.Value(), nil }, false)
}

func (o setObject) setAside(tx protocol.Tx, bad *ValueError, to queueObject) (bool, error) {
	ref, ops := unwrap[setState, setOps](object(o))
	return setAside(tx, o.ref, bad, to, func(tx protocol.Tx, item raw) (found, error) {
		if err := ref.Null(tx); err != nil {
			return found{}, err
		}
		was, err := ops.delete.Do(tx, ref, ops.items.parse(bad.Raw))
		return found{Item: item, OK: was.Found}, err
	})
}

func (o setObject) check(was lookup, err error) error {
	ref, ops := unwrap[setState, setOps](object(o))
	if err != nil || was.Unreadable.none() {
		return err
	}
	item := was.Unreadable.Value()
	_, err = ops.items.decode(item)
	return protocol.Unreadable(ref, item, cmp.Or(err, errUnreadableThere))
}

var errUnreadableThere = errors.New("the node that has the set cannot read one of its items")
