package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/disk"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

// shown gives an object's value, which must be JSON, without its spaces.
func shown(t *testing.T, dir, kind, id string) string {
	t.Helper()
	var compact bytes.Buffer
	must(t, json.Compact(&compact, []byte(commute(t, 0, "show", "--quoted", dir, kind, strconv.Quote(id)))))
	return compact.String()
}

// commitsOnly is a store that drops checkpoints, as a crash before them would.
type commitsOnly struct{ journal.Store }

type commitsOnlyJournal struct{ journal.Journal }

func (s commitsOnly) Open(ctx context.Context, options journal.Options) (journal.Journal, error) {
	j, err := s.Store.Open(ctx, options)
	return commitsOnlyJournal{j}, err
}

func (j commitsOnlyJournal) Write(ctx context.Context, writes []journal.Write) error {
	return j.Journal.Write(ctx, slices.DeleteFunc(slices.Clone(writes), func(w journal.Write) bool {
		return len(w.Put) == 0 || w.Put[0].Stamp.Class != journal.Commit
	}))
}

func commit(t *testing.T, store journal.Store, fn func(*actors.Tx) error, kinds ...protocol.AnyKind) {
	t.Helper()
	rt, err := actors.Open(t.Context(), store, actors.WithKinds(kinds...))
	must(t, err)
	must(t, errors.Join(rt.Run(t.Context(), fn), rt.Close()))
}

func errOf[T any](_ T, err error) error          { return err }
func errOf2[T, U any](_ T, _ U, err error) error { return err }

func TestShowGivesEveryType(t *testing.T) {
	type (
		key  = objects.Key2[string, int64]
		user struct {
			Name  string `json:"name"`
			Big   uint64
			Photo []byte
			Last  key
		}
		row struct {
			ID   int
			Code string
		}
	)
	var (
		values, accounts, counters = objects.Values[user]("value"), objects.Accounts("account"), objects.Counters("counter")
		bools, reals               = objects.Bools("bool"), objects.Reals("real")
		stacks, queues             = objects.Stacks[string]("stack"), objects.Queues[[]byte]("queue")
		work, sets                 = objects.WorkQueues[int]("workqueue"), objects.Sets[float64]("set")
		ints, floats               = objects.Maps[int64, *int]("ints"), objects.Maps[float64, bool]("floats")
		texts, keys                = objects.Maps[string, time.Time]("texts"), objects.Maps[key, uint64]("keys")
		files, flights             = objects.Files("file"), objects.Flights("flight")
		timers                     = objects.Timers[row]("timers")
		relations                  = objects.Relations("relation", func(r row) int { return r.ID },
			objects.UniqueBy("code", func(r row) string { return r.Code }))
	)
	kinds := []protocol.AnyKind{values, accounts, counters, bools, reals, stacks, queues, work, sets, ints, floats, texts, keys, files, flights, relations, timers}
	const id = "x"
	huge, _ := new(big.Rat).SetString("-123456789012345678901234567890/11")
	first := func(tx *actors.Tx) error {
		errs := []error{
			values.Ref(id).Set(tx, user{Name: "ann", Big: math.MaxUint64, Photo: []byte{1}}),
			accounts.Ref(id).Deposit(tx, math.MaxInt64), counters.Ref(id).Add(tx, math.MinInt64),
			bools.Ref(id).Not(tx), reals.Ref(id).Set(tx, huge),
			texts.Ref(id).Put(tx, "\xff", time.Unix(1, 5)), texts.Ref(id).Put(tx, "", time.Time{}), texts.Ref(id).Put(tx, "\x02", time.Time{}),
			files.Ref(id).Write(tx, 4095, []byte("é")), files.Ref(id).Write(tx, 1<<40, []byte{0xff}),
			errOf(flights.Ref(id).AddSeats(tx, 3)), flights.Ref(id).ReserveSeat(tx, 2, "ann"),
			timers.Ref(id).Set(tx, "due", time.Unix(1, 5), row{ID: 1}),
			timers.Ref(id).Set(tx, "cancelled", time.Unix(2, 5), row{ID: 2}),
			timers.Ref(id).Set(tx, "moved", time.Unix(3, 5), row{ID: 3}),
			timers.Ref(id).Set(tx, "kept", time.Unix(4, 5), row{ID: 4}),
		}
		for _, n := range []int{10, -1, 0, 9, -300} {
			errs = append(errs, stacks.Ref(id).Push(tx, fmt.Sprint(n)), queues.Ref(id).Enqueue(tx, []byte{byte(n)}),
				work.Ref(id).Add(tx, n), errOf(sets.Ref(id).Insert(tx, float64(n)/2)),
				ints.Ref(id).Put(tx, int64(n), nil), floats.Ref(id).Put(tx, float64(n)/2, true),
				keys.Ref(id).Put(tx, objects.KeyOf2("a", int64(n)), 1), relations.Ref(id).Insert(tx, row{n, fmt.Sprint(n)}))
		}
		return errors.Join(errs...)
	}
	second := func(tx *actors.Tx) error {
		return errors.Join(
			values.Ref(id).Update(tx, func(u *user) error { u.Last = objects.KeyOf2("\u009b", int64(math.MinInt64)); return nil }),
			accounts.Ref(id).Withdraw(tx, 1), errOf(counters.Ref(id).Next(tx)), reals.Ref(id).Multiply(tx, big.NewRat(-1, 7)),
			errOf2(stacks.Ref(id).Pop(tx)), errOf2(queues.Ref(id).Dequeue(tx)),
			work.Ref(id).Add(tx, 7), errOf2(work.Ref(id).Take(tx)), work.Ref(id).Add(tx, 9),
			errOf(sets.Ref(id).Delete(tx, math.Copysign(0, -1))), errOf(sets.Ref(id).Delete(tx, 77)),
			errOf(ints.Ref(id).Delete(tx, 0)), errOf(ints.Ref(id).Delete(tx, 77)),
			ints.Ref(id).Put(tx, 9, new(4)), ints.Ref(id).Put(tx, 9, new(4)), floats.Ref(id).Put(tx, math.Inf(-1), false),
			errOf(keys.Ref(id).Delete(tx, objects.KeyOf2("a", int64(-1)))), keys.Ref(id).Put(tx, objects.KeyOf2("", int64(1)), math.MaxUint64),
			errOf(relations.Ref(id).Delete(tx, -300)), errOf(relations.Ref(id).Delete(tx, 0)), relations.Ref(id).Put(tx, row{9, "0"}),
			files.Ref(id).Truncate(tx, 1<<50), flights.Ref(id).ReserveSeat(tx, 1, "bob"),
			errOf(timers.Ref(id).Await(tx)), errOf(timers.Ref(id).Cancel(tx, "cancelled")), errOf(timers.Ref(id).Cancel(tx, "absent")),
			timers.Ref(id).Set(tx, "moved", time.Time{}, row{Code: "x"}))
	}
	list := func(keysAndValues ...string) string {
		var all []string
		for pair := range slices.Chunk(keysAndValues, 2) {
			all = append(all, `{"key":`+pair[0]+`,"value":`+pair[1]+`}`)
		}
		return "[" + strings.Join(all, ",") + "]"
	}
	const never = `"0001-01-01T00:00:00Z"`
	want := map[string]struct{ initial, now string }{
		"value":     {"null", `{"Big":18446744073709551615,"Last":["\u009b",-9223372036854775808],"Photo":{"base64":"AQ=="},"name":"ann"}`},
		"account":   {"0", "9223372036854775806"},
		"counter":   {"0", "-9223372036854775807"},
		"bool":      {"false", "true"},
		"real":      {`"0"`, `"17636684144620811271604938270/11"`},
		"stack":     {"[]", `["9","0","-1","10"]`},
		"queue":     {"[]", `[{"base64":"/w=="},{"base64":"AA=="},{"base64":"CQ=="},{"base64":"1A=="}]`},
		"workqueue": {"[]", "[-300,-1,0,9,9,10]"},
		"set":       {"[]", "[-150,-0.5,4.5,5]"},
		"ints":      {"[]", list("-300", "null", "-1", "null", "9", "4", "10", "null")},
		"floats":    {"[]", list(`"-Inf"`, "false", "-150", "true", "-0.5", "true", "0", "true", "4.5", "true", "5", "true")},
		"texts":     {"[]", list(`""`, never, `"\u0002"`, never, `{"base64":"/w=="}`, `"1970-01-01T00:00:01.000000005Z"`)},
		"keys":      {"[]", list(`["",1]`, "18446744073709551615", `["a",-300]`, "1", `["a",0]`, "1", `["a",9]`, "1", `["a",10]`, "1")},
		"relation":  {"[]", list("-1", `{"Code":"-1","ID":-1}`, "9", `{"Code":"0","ID":9}`, "10", `{"Code":"10","ID":10}`)},
		"file": {`{"size":0,"extents":[]}`,
			`{"size":1125899906842624,"extents":[{"offset":4095,"data":"é"},{"offset":1099511627776,"data":{"base64":"/w=="}}]}`},
		"timers": {"[]", `[{"key":"kept","at":"1970-01-01T00:00:04.000000005Z","item":{"Code":"","ID":4},"tries":0},` +
			`{"key":"moved","at":` + never + `,"item":{"Code":"x","ID":0},"tries":0}]`},
		"flight": {`{"seats":0,"passengers":[]}`, `{"seats":3,"passengers":[{"seat":1,"passenger":"bob"},{"seat":2,"passenger":"ann"}]}`},
	}
	for name, dropped := range map[string][2]bool{"commits": {true, true}, "checkpoints": {false, false}, "both": {false, true}} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			for i, fn := range []func(*actors.Tx) error{first, second} {
				if dropped[i] {
					commit(t, commitsOnly{disk.Dir(dir)}, fn, kinds...)
				} else {
					commit(t, disk.Dir(dir), fn, kinds...)
				}
			}
			log := commute(t, 0, "log", dir, "keys", id)
			if strings.Contains(log, "checkpoint") == dropped[0] || strings.Contains(log, "commit") != dropped[1] {
				t.Errorf("the store does not have the records that this test is about:\n%s", log)
			}
			for kind, value := range want {
				same(t, shown(t, dir, kind, id), value.now)
				same(t, shown(t, dir, kind, "untouched"), value.initial)
			}
		})
	}
}

// Each object of the sample has undo records, and a commit after them.
func TestShowReadsTheFirstRelease(t *testing.T) {
	const id = "a\x00é"
	dir := sample(t)
	for kind, want := range map[string]string{
		"account": "75", "counter": "-8", "bool": "false", "real": `"-5/3"`,
		"set":    `[{"X":1,"Y":-1},{"X":2,"Y":-2},{"X":4,"Y":-4}]`,
		"file":   `{"size":14,"extents":[{"offset":0,"data":"Hello, worl\u0000?!"}]}`,
		"flight": `{"seats":5,"passengers":[{"seat":2,"passenger":"second"},{"seat":5,"passenger":"third"}]}`,
	} {
		same(t, shown(t, dir, kind, id), want)
	}
	for kind, want := range map[string]string{"stack": "[{4} {2} {1}]", "queue": "[{2} {3} {4}]", "workqueue": "[{1} {2} {3} {4}]"} {
		var items []struct{ ID int }
		must(t, json.Unmarshal([]byte(shown(t, dir, kind, id)), &items))
		same(t, fmt.Sprint(items), want)
	}
	for kind, want := range map[string]string{"map": "[{axle {3}} {nut {4}} {écrou {4}}]", "relation": "[{2 {2}} {3 {3}} {4 {4}}]"} {
		var entries []struct {
			Key   any
			Value struct{ ID int }
		}
		must(t, json.Unmarshal([]byte(shown(t, dir, kind, id)), &entries))
		same(t, fmt.Sprint(entries), want)
	}
	same(t, shown(t, dir, "file", "large"), `{"size":278528,"extents":[{"offset":0,"data":"`+strings.Repeat("0123456789abcdef", 17<<10)+`"}]}`)
	has(t, shown(t, dir, "commute.once", "order 1"), `{"expires":"22`)
	same(t, shown(t, dir, "commute.once", "unused"), "null")
}

func TestShowGivesKeys(t *testing.T) {
	checkpoints, commits := t.TempDir(), t.TempDir()
	for dir, store := range map[string]journal.Store{checkpoints: disk.Dir(checkpoints), commits: commitsOnly{disk.Dir(commits)}} {
		rt, err := actors.Open(t.Context(), store)
		must(t, err)
		must(t, errors.Join(
			errOf(rt.RunOnce(t.Context(), "bare", func(*actors.Tx) error { return nil })),
			errOf2(actors.Once(t.Context(), rt, "full", []byte("tea"), func(*actors.Tx) (struct{ Total int }, error) { return struct{ Total int }{8}, nil })),
			rt.Close()))
		has(t, shown(t, dir, "commute.once", "bare"), `{"expires":"2`, `Z"}`)
		has(t, shown(t, dir, "commute.once", "full"), `{"expires":"2`, fmt.Sprintf(`Z","request_sha256":"%x","result":{"Total":8}}`, sha256.Sum256([]byte("tea"))))
	}
}

func TestShowGivesKeysThatWereOnlyATime(t *testing.T) {
	old := protocol.NewType[int64]("once")
	keep := protocol.Define(old, "keep", func(until *int64, to int64) (was int64) {
		was, *until = *until, to
		return was
	})
	keep.Inverse(func(_, was int64) protocol.Call { return keep.With(was) })
	kind := old.Kind("k")
	checkpoints, commits := t.TempDir(), t.TempDir()
	for dir, store := range map[string]journal.Store{checkpoints: disk.Dir(checkpoints), commits: commitsOnly{disk.Dir(commits)}} {
		commit(t, store, func(tx *actors.Tx) error {
			return errors.Join(errOf(keep.Do(tx, kind.Ref("x"), 1e9)), errOf(keep.Do(tx, kind.Ref("swept"), 1)), errOf(keep.Do(tx, kind.Ref("swept"), 0)))
		}, kind)
		same(t, shown(t, dir, "k", "x"), `{"expires":"1970-01-01T00:00:01Z"}`)
		same(t, shown(t, dir, "k", "swept"), "null")
	}
}

func TestShowGivesAConsumersFailures(t *testing.T) {
	dir, jobs := t.TempDir(), objects.WorkQueues[string]("jobs")
	for tries, id := range []string{"dead", "waiting"} {
		rt, err := actors.Open(t.Context(), disk.Dir(dir), actors.WithKinds(jobs))
		must(t, err)
		must(t, rt.Run(t.Context(), func(tx *actors.Tx) error { return jobs.Ref(id).Add(tx, "job") }))
		ctx, stop := context.WithCancel(t.Context())
		stopped := make(chan error)
		go func() {
			stopped <- actors.Consume(ctx, rt, jobs.Ref(id), func(*actors.Tx, string) error { return errors.New("no ink") },
				actors.MaxTries(1+tries), actors.RetryDelay(time.Hour, time.Hour))
		}()
		for left := 1; left > 0; time.Sleep(time.Millisecond) {
			must(t, rt.View(ctx, func(tx *actors.Tx) (err error) {
				left, err = jobs.Ref(id).Len(tx)
				return err
			}))
		}
		stop()
		if err := <-stopped; !errors.Is(err, context.Canceled) {
			t.Errorf("Consume returned %v", err)
		}
		must(t, rt.Close())
	}
	has(t, shown(t, dir, "commute.failures", `"jobs" dead`), `"Cause":"no ink"`, `"Tries":1`)
	has(t, shown(t, dir, "commute.retries", `"jobs" waiting`), `"item":"job","tries":1}]`)
}

// level is a key whose later release gave it names.
type level int

func (l level) MarshalText() ([]byte, error) { return bytes.Repeat([]byte("*"), int(l)), nil }

func (l *level) UnmarshalText(text []byte) error {
	*l = level(len(text))
	return nil
}

func TestShowGivesAnEnumInACompoundKeyByName(t *testing.T) {
	dir, m := t.TempDir(), objects.Maps[objects.Key2[int, level], int]("m")
	commit(t, disk.Dir(dir), func(tx *actors.Tx) error { return m.Ref("x").Put(tx, objects.KeyOf2(1<<50, level(2)), 1) }, m)
	same(t, shown(t, dir, "m", "x"), `[{"key":[1125899906842624,"**"],"value":1}]`)
}

func TestShowAfterAKeyTypeWasEdited(t *testing.T) {
	dir := t.TempDir()
	a, b := objects.Maps[int, int]("a"), objects.Maps[int, int]("b")
	commit(t, disk.Dir(dir), func(tx *actors.Tx) error { return errors.Join(a.Ref("x").Put(tx, 1, 1), b.Ref("x").Put(tx, 1, 1)) }, a, b)
	floats, levels := objects.Maps[float32, int]("a"), objects.Maps[level, int]("b")
	commit(t, commitsOnly{disk.Dir(dir)}, func(tx *actors.Tx) error {
		return errors.Join(floats.Ref("x").Put(tx, 1, 2), errOf(levels.Ref("x").Delete(tx, 1)))
	}, floats, levels)
	same(t, shown(t, dir, "a", "x"), `[{"key":1,"value":2}]`)
	has(t, commute(t, exitFailed, "show", dir, "b", "x"), "cannot know", "does not find its key", "has been edited")
}

func TestShowSaysWhatItCannotKnow(t *testing.T) {
	type state struct{ Total int }
	for _, typeName := range []string{"tally", "counter", "map", "value"} {
		own := protocol.NewType[state](typeName)
		add := protocol.Define(own, "add", func(s *state, n int) protocol.None {
			s.Total += n
			return protocol.None{}
		})
		add.Inverse(func(n int, _ protocol.None) protocol.Call { return add.With(-n) })
		kind := own.Kind("k")
		change := func(tx *actors.Tx) error { return errOf(add.Do(tx, kind.Ref("x"), 1)) }
		checkpoints, commits := t.TempDir(), t.TempDir()
		commit(t, disk.Dir(checkpoints), change, kind)
		commit(t, commitsOnly{disk.Dir(commits)}, change, kind)
		for _, dir := range []string{checkpoints, commits} {
			has(t, commute(t, exitFailed, "show", dir, "k", "x"), `cannot know the value of k "x"`, strconv.Quote(typeName), "commute log")
		}
	}
	dir := storeOf(t, item("k", "partless", journal.Checkpoint, 1, "", "\x01"))
	has(t, commute(t, exitFailed, "show", dir, "k", "untouched"), "not built in")
	has(t, commute(t, exitFailed, "show", dir, "none", "x"), "has no kind")
	has(t, commute(t, exitDamaged, "show", dir, "k", "partless"), "part 0")
	has(t, commute(t, exitUsage, "show", dir, "k"), "commute show STORE KIND ID")
}
