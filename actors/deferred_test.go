package actors_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/protocol"
)

// page is a title and a text. Both only grow, and their inverses cut from the
// end, so inverses in a wrong order show in the state.
type page struct{ Title, Text string }

// diary is a type with one deferred operation, add. It commutes with title, and
// conflicts with write and read.
type diary struct {
	r                 *rig
	kind              protocol.Kind[page]
	add, write, title *protocol.Op[page, string, protocol.None]
	read              *protocol.Op[page, protocol.None, page]

	executed chan string
	// The inverse of a title "slow" ends once it can send on resume.
	resume chan struct{}
}

func openDiary(r *rig, store journal.Store, options ...actors.Option) *diary {
	type none = protocol.None
	d := &diary{r: r, executed: make(chan string, 4096), resume: make(chan struct{})}
	t := protocol.NewType[page]("diary")
	define := func(name string, field func(*page) *string) *protocol.Op[page, string, none] {
		undo := protocol.Define(t, "un"+name, func(p *page, s string) none {
			if s == "slow" {
				select {
				case d.resume <- struct{}{}:
				case <-r.Context().Done():
				}
			}
			d.executed <- "-" + s
			*field(p) = (*field(p))[:len(*field(p))-len(s)]
			return none{}
		}).InverseOnly()
		return protocol.Define(t, name, func(p *page, s string) none {
			if s == "panic" {
				panic("the diary is torn")
			}
			d.executed <- s
			*field(p) += s
			return none{}
		}).Short().Inverse(func(s string, _ none) protocol.Call { return undo.With(s) })
	}
	text := func(p *page) *string { return &p.Text }
	d.add, d.write = define("add", text).Deferred(), define("write", text)
	d.title = define("title", func(p *page) *string { return &p.Title })
	d.read = protocol.Define(t, "read", func(p *page, _ none) page { return *p }).Short().ReadOnly()
	protocol.Commute(d.add, d.title)
	protocol.Commute(d.write, d.title)
	d.kind = t.Kind("diary")
	d.reopen(store, options...)
	return d
}

func (d *diary) reopen(store journal.Store, options ...actors.Option) {
	d.r.open(store, append(options, actors.WithKinds(d.kind))...)
}

// follow runs a script such as "add:a { write:b fail } read:/a" on diary "x".
// Braces make a child. "read" has what it must see, and "on" picks another diary.
func (d *diary) follow(tx *actors.Tx, script string) error {
	words := strings.Fields(script)
	return d.followWords(tx, d.kind.Ref("x"), &words)
}

func (d *diary) followWords(tx *actors.Tx, ref protocol.Ref[page], words *[]string) (err error) {
	for len(*words) > 0 && err == nil {
		verb, arg, _ := strings.Cut((*words)[0], ":")
		*words = (*words)[1:]
		switch verb {
		case "on":
			ref = d.kind.Ref(arg)
		case "{":
			err = tx.Nested(func(tx *actors.Tx) error { return d.followWords(tx, ref, words) })
			if errors.Is(err, errOwn) && !errors.Is(err, actors.ErrTxDone) {
				err = nil
			}
		case "}":
			return nil
		case "fail":
			*words = (*words)[1:]
			return errOwn
		case "read":
			var p page
			if p, err = d.read.Do(tx, ref, protocol.None{}); err == nil && p.Title+"/"+p.Text != arg {
				err = fmt.Errorf("%v has %s/%s, want %s", ref, p.Title, p.Text, arg)
			}
		default:
			op := map[string]*protocol.Op[page, string, protocol.None]{"add": d.add, "write": d.write, "title": d.title}[verb]
			_, err = op.Do(tx, ref, arg)
		}
	}
	return err
}

// begin leaves a transaction open after a script, which must not wait.
func (d *diary) begin(script string) *actors.Tx {
	d.r.Helper()
	tx := d.r.begin()
	d.r.ok(d.r.start(func() error { return d.follow(tx, script) }).result())
	return tx
}

func (d *diary) commit(script string) {
	d.r.Helper()
	d.r.ok(d.r.start(d.begin(script).Commit).result())
}

// ran checks the executions since it was last called. An inverse has a minus.
func (d *diary) ran(want string) {
	d.r.Helper()
	var got []string
	for len(d.executed) > 0 {
		got = append(got, <-d.executed)
	}
	same(d.r, "executions", strings.Join(got, " "), want)
}

func TestDeferredOperationsRunAtCommitInCommitOrder(t *testing.T) {
	bothWays(t, func(r *rig) {
		store := journal.Memory()
		d := openDiary(r, store)
		first, second, dropped := d.begin("add:a add:b"), d.begin("add:c"), d.begin("add:d")
		d.commit("read:/")
		r.ok(dropped.Rollback())
		d.ran("")
		r.ok(second.Commit())
		r.ok(first.Commit())
		d.ran("c a b")
		d.reopen(store)
		d.commit("read:/cab")
	})
}

func TestDeferredOperationsTakeObjectsInOneOrder(t *testing.T) {
	bothWays(t, func(r *rig) {
		d := openDiary(r, journal.Memory())
		reader := d.begin("on:y read:/")
		forth := r.waits(d.begin("add:a on:y add:b on:z add:c").Commit)
		back := r.waits(d.begin("on:z add:F on:y add:E on:x add:D").Commit)
		d.ran("a")
		r.ok(reader.Commit())
		r.ok(errors.Join(forth.result(), back.result()))
		d.ran("b c D E F")
	})
}

func TestOnlyAConflictRunsDeferredWorkAndOnlyOnItsObject(t *testing.T) {
	bothWays(t, func(r *rig) {
		d := openDiary(r, journal.Memory())
		tx := d.begin("on:y add:y on:x add:a add:b title:T")
		d.ran("T")
		r.ok(d.follow(tx, "write:c add:d read:T/abcd add:e"))
		d.ran("a b c d")
		d.commit("on:y add:z")
		other := r.waits(d.begin("add:f").Commit)
		r.ok(errors.Join(tx.Commit(), other.result()))
		d.commit("read:T/abcdef on:y read:/zy")
	})
}

func TestManyDeferredOperationsKeepTheirOrder(t *testing.T) {
	bothWays(t, func(r *rig) {
		d := openDiary(r, journal.Memory())
		d.commit(strings.Repeat("add:a add:b ", 200) + "{ title:T add:c fail } add:d")
		d.commit("read:/" + strings.Repeat("ab", 200) + "d")
	})
}

func TestCommitThatFailsInItsDeferredWorkLeavesNothing(t *testing.T) {
	bothWays(t, func(r *rig) {
		d := openDiary(r, journal.Memory())
		reader := d.begin("on:y read:/")
		start := func(ctx context.Context, script string) pending {
			return r.start(func() error {
				return r.rt.Run(ctx, func(tx *actors.Tx) error {
					tx.OnCommit(func() { r.Error("a hook ran") })
					return errors.Join(alice.Deposit(tx, 1), d.follow(tx, script))
				})
			})
		}
		ctx, cancel := context.WithCancel(r.Context())
		p := start(ctx, "add:a on:y add:b")
		p.stillWaits()
		cancel()
		r.is(p.result(), context.Canceled)
		r.is(<-start(r.Context(), "add:c on:y add:d").done, actors.ErrWaitLimit)
		r.says(start(r.Context(), "add:e on:z add:panic").result(), "the diary is torn")
		d.ran("a -a c -c e -e")
		r.ok(reader.Commit())
		r.hasBalance(alice, 0)
		d.commit("read:/ on:y read:/ on:z read:/")
	})
}

func TestDeadlockInDeferredWorkIsRetried(t *testing.T) {
	bothWays(t, func(r *rig) {
		d := openDiary(r, journal.Memory())
		older := d.begin("on:y write:a on:x add:b")
		var tries []*actors.Tx
		younger := r.waits(func() error {
			return r.run(func(tx *actors.Tx) error {
				tries = append(tries, tx)
				return d.follow(tx, "write:c on:y add:d")
			})
		})
		r.ok(errors.Join(older.Commit(), younger.result()))
		same(r, "tries", len(tries), 2)
		r.is(tries[0].Rollback(), actors.ErrDeadlock)
		d.commit("read:/bc on:y read:/ad")
	})
}

func TestDeferredOperationBelongsToTheLevelThatIssuedIt(t *testing.T) {
	for _, c := range []struct{ script, executions, state string }{
		{"add:a { add:b fail } { add:c } add:d", "a c d", "/acd"},
		{"add:a { write:b fail } write:c", "a b -b c", "/ac"},
		{"add:a { title:T add:b read:T/ab fail } title:U", "T a b -b -T U", "U/a"},
		{"add:a { add:b { add:c write:d fail } read:/ab fail } read:/a", "a b c d -d -c -b", "/a"},
		{"add:a { add:b { write:c } add:d fail }", "a b c -c -b", "/a"},
		{"add:a { add:b { write:c fail } }", "a b c -c", "/ab"},
		{"{ add:a } { write:b fail }", "a b -b", "/a"},
		{"{ { add:a } { title:T write:b fail } title:U fail } add:c", "T a b -b -T U -U -a c", "/c"},
		{"write:a add:b { { { write:c } } fail } { write:d fail } add:e", "a b c -c d -d e", "/abe"},
	} {
		t.Run(c.script, func(t *testing.T) {
			bothWays(t, func(r *rig) {
				store := newGatedStore(false)
				d := openDiary(r, store)
				d.commit(c.script)
				d.ran(c.executions)
				d.commit("read:" + c.state)
				d.reopen(afterCrash(r, store.written()))
				d.commit("read:" + c.state)

				r.ok(d.begin("on:y " + c.script).Rollback())
				d.commit("on:y read:/")
			})
		})
	}
}

// Where both calls have keys, their spans need not tell whether they conflict.
func TestAReadSeesItsOwnDeferredWriteWhateverTheirSpans(t *testing.T) {
	def := protocol.NewType[int]("sum")
	add := protocol.Define(def, "add", func(sum *int, n int) protocol.None { *sum += n; return protocol.None{} }).Deferred()
	add.Inverse(func(n int, _ protocol.None) protocol.Call { return add.With(-n) })
	read := protocol.Define(def, "read", func(sum *int, _ int) int { return *sum }).ReadOnly()
	protocol.Key(add, func(int) int { return 0 })
	protocol.Key(read, func(int) int { return 0 })
	places, at := protocol.Order(def, cmp.Compare[int]), func(n int) []protocol.Span[int] { return []protocol.Span[int]{protocol.At(n)} }
	protocol.Cover(places, add, at)
	protocol.Cover(places, read, at)
	kind := def.Kind("sum")
	bothWays(t, func(r *rig) {
		r.open(journal.Memory(), actors.WithKinds(kind))
		tx := r.begin()
		r.ok(errOf(add.Do(tx, kind.Ref("a"), 7)))
		sum, err := read.Do(tx, kind.Ref("a"), 1)
		r.ok(err)
		same(r, "the sum", sum, 7)
	})
}
