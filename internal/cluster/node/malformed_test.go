package node_test

import (
	"math"
	"math/rand/v2"
	"reflect"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/cluster/node"
	"github.com/commute/commute/internal/cluster/transport"
	"github.com/commute/commute/internal/cluster/wire"
	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
)

// faulty is a member whose every message is the test's.
type faulty struct {
	arbiter.Journal
	net         *transport.Transport
	self, epoch arbiter.Epoch
	answer      atomic.Pointer[func(branch uint64) [][]byte] // to an operation
}

type handler struct {
	receive func([]byte)
	closed  func()
}

func (h handler) Receive(data []byte) { h.receive(data) }
func (h handler) Closed(error)        { h.closed() }

func marshal(m proto.Message) []byte {
	data, _ := proto.Marshal(m)
	return data
}

func (r *rig) joinFaulty(kinds ...string) *faulty {
	f := &faulty{Journal: r.arbiter()}
	joined := make(chan struct{})
	defer close(joined)
	var err error
	f.net, err = transport.Start(r.config.Network, func(c *transport.Conn) transport.Handler {
		<-joined
		return handler{func(data []byte) { f.serve(c, data) }, func() {}}
	})
	r.ok(err)
	r.Cleanup(f.net.Close)
	f.self, err = f.Join(r.ctx, arbiter.Member{Address: f.net.Address(), Version: node.Version, Kinds: kinds}, time.Hour)
	r.ok(err)
	f.epoch, err = f.Start(r.ctx, f.self)
	r.ok(err)
	return f
}

func (f *faulty) serve(c *transport.Conn, data []byte) {
	request := new(wire.Request)
	_ = proto.Unmarshal(data, request) // a real node sent it
	switch request.Body.(type) {
	case *wire.Request_Hello:
		c.Send(marshal(&wire.Reply{Body: &wire.Reply_Welcome{Welcome: uint64(f.epoch)}}))
	case *wire.Request_Invoke:
		for _, reply := range (*f.answer.Load())(request.Branch) {
			c.Send(reply)
		}
	case *wire.Request_Reject:
		c.Send(marshal(&wire.Reply{Branch: request.Branch, Body: &wire.Reply_Rejected{}}))
	}
}

// dial returns a connection to m, and its replies until it closes.
func (f *faulty) dial(m *member) (*transport.Conn, <-chan *wire.Reply) {
	replies := make(chan *wire.Reply, 1024)
	return f.net.Dial(m.address.Load().(string), handler{func(data []byte) {
		reply := new(wire.Reply)
		_ = proto.Unmarshal(data, reply) // a real node sent it
		replies <- reply
	}, func() { close(replies) }}), replies
}

func hello(version int64, caller, owner arbiter.Epoch) []byte {
	return marshal(&wire.Request{Body: &wire.Request_Hello{Hello: &wire.Hello{Version: version, Caller: uint64(caller), Owner: uint64(owner)}}})
}

// addFive is a branch's first request.
func addFive(branch uint64) *wire.Request {
	return &wire.Request{Branch: branch, Body: &wire.Request_Invoke{Invoke: &wire.Invoke{
		Tx: &wire.Tx{Id: []byte("sixteen bytes id")}, Kind: []byte("tally"), Id: []byte("t"),
		Call: &wire.Call{Op: []byte("add"), Argument: []byte{5}}, Number: 1, Issued: 1,
	}}}
}

func (r *rig) isCutOff(replies <-chan *wire.Reply) {
	r.Helper()
	r.until("the connection is closed", func() bool {
		select {
		case _, open := <-replies:
			return !open
		default:
			return false
		}
	})
}

func TestACallerThatBreaksTheProtocolIsCutOff(t *testing.T) {
	r := newRig(t)
	m := r.join()
	f := r.joinFaulty()
	for _, first := range [][]byte{
		{0xff}, marshal(addFive(1)), hello(node.Version+1, f.self, m.self()), hello(node.Version, f.self, 0),
		hello(node.Version, f.self+1000, m.self()), // from no member
	} {
		c, replies := f.dial(m)
		c.Send(first)
		r.isCutOff(replies)
	}
	for _, last := range []*wire.Request{
		addFive(1), {Branch: 1},
		{Branch: 2, Body: &wire.Request_Undo{Undo: new(wire.Undo)}},
		{Branch: 1, Body: &wire.Request_Undo{Undo: &wire.Undo{What: 9}}},
		{Branch: 2, Body: &wire.Request_CommitSeq{CommitSeq: 1}},
		{Branch: 1, Body: &wire.Request_CommitSeq{}}, // as if nothing had changed
		{Branch: 1, Body: &wire.Request_CommitSeq{CommitSeq: math.MaxUint64}},
	} {
		c, replies := f.dial(m)
		c.Send(hello(node.Version, f.self, m.self()))
		<-replies
		c.Send(marshal(addFive(1)))
		if reply := <-replies; !reply.GetResult().GetChanged() {
			t.Fatal("the addition got", reply)
		}
		c.Send(marshal(last))
		r.isCutOff(replies)
		r.reads(m.rt, 0, sumOf(tallies.Ref("t")))
	}
}

func pick[T any](r *rand.Rand, among ...T) T { return among[r.IntN(len(among))] }

// garble damages some messages.
func garble(r *rand.Rand, data []byte) []byte {
	if len(data) > 0 && r.IntN(8) == 0 {
		data[r.IntN(len(data))] ^= 1 << r.IntN(8)
	}
	return data
}

func randomRequest(r *rand.Rand) *wire.Request {
	request := addFive(r.Uint64N(4))
	invoke := request.GetInvoke()
	switch number := pick[int64](r, 0, 1, 2, 3, -1, math.MaxInt64); r.IntN(10) {
	case 0:
		request.Body = &wire.Request_Undo{Undo: &wire.Undo{Since: number, What: r.Uint32N(4)}}
	case 1:
		request.Body = &wire.Request_CommitSeq{}
	case 2:
		request.Body = &wire.Request_Reject{}
	case 3:
		self := &wire.Wait{Tx: invoke.Tx, Edges: []*wire.Edge{{Count: 2}, {Count: 3}, {Group: 1, Count: 1}}}
		groups := []*wire.Group{{Members: []*wire.Blocker{{Tx: invoke.Tx.Id}, {}}}}
		request.Body = &wire.Request_Waits{Waits: &wire.Waits{Waits: []*wire.Wait{{}, self}, Groups: groups}}
	case 4:
		invoke.Call = pick(r, nil, &wire.Call{Op: []byte("add"), Argument: []byte{fatal}}, &wire.Call{Op: []byte("add"), Argument: []byte("atext")})
	case 5:
		invoke.Call.Op, invoke.Call.Argument = []byte("sum"), []byte{0xa0}
	case 7:
		invoke.After, invoke.Holding, invoke.Number = pick(r, invoke.Tx.Id, []byte{1}), true, 1+r.Int64N(99)
	case 8:
		invoke.Intents, invoke.NoWait = []*wire.Call{pick(r, invoke.Call, &wire.Call{})}, r.IntN(2) == 0
	case 6:
		invoke.Number, invoke.Issued = r.Int64N(9), number
	default:
		invoke.Number = 1 + r.Int64N(99)
		invoke.Tx.Id[0] += byte(r.IntN(2))
	}
	return request
}

// The input is messages, each after its length in one byte.
func FuzzRequests(f *testing.F) {
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 0))
		var input []byte
		for range 8 {
			data := garble(random, marshal(randomRequest(random)))
			input = append(append(input, byte(len(data))), data...)
		}
		f.Add(input)
	}
	shared := newRig(f)
	m, tally := shared.join(), tallies.Ref("t")
	peer := shared.joinFaulty()
	shared.ok(shared.run(m.rt, func(tx *actors.Tx) error { return errOf(add.Do(tx, tally, 100)) }))
	f.Fuzz(func(t *testing.T, input []byte) {
		r := *shared
		r.TB = t
		c, replies := peer.dial(m)
		c.Send(hello(node.Version, peer.self, m.self()))
		<-replies
		for sent := 0; len(input) > 0 && sent < 100; sent++ {
			end := min(1+int(input[0]), len(input))
			data, request := input[1:end:end], new(wire.Request)
			input = input[end:]
			// An owner takes a member's word that its commit is in the journal.
			if proto.Unmarshal(data, request) == nil && request.GetCommitSeq() > 0 {
				continue
			}
			c.Send(append([]byte(nil), data...))
			if request.GetInvoke() != nil {
				select { // for variety only, since the operation may wait
				case <-replies:
				case <-time.After(5 * time.Millisecond):
				}
			}
		}
		c.Send(nil)
		r.isCutOff(replies)
		r.reads(m.rt, 100, sumOf(tally))
	})
}

func TestMalformedRepliesCommitNothing(t *testing.T) {
	r := newRig(t)
	m := r.join()
	f := r.joinFaulty("job")
	r.until("the node gives up a share", func() bool {
		var all []arbiter.Partition
		for number := range 64 {
			all = append(all, arbiter.Partition{Kind: "job", Number: number})
		}
		r.ok(f.Claim(r.ctx, f.self, all))
		view, err := f.Renew(r.ctx, f.self, time.Hour)
		r.ok(err)
		for _, owner := range view.Owners {
			if owner.Member == f.self {
				return true
			}
		}
		return false
	})
	id := "q"
	for m.owns("job", id) {
		id += "q"
	}
	account, take := accounts.Ref("alice"), m.local.Kinds["job"].Type.Op("take")
	nothing, err := take.Out.Encode(reflect.Zero(take.Out.Type).Interface())
	r.ok(err)
	try := func(answer func(branch uint64) [][]byte) error {
		f.answer.Store(&answer)
		tx := r.begin(m)
		r.ok(account.Deposit(tx, 1))
		_, _, _ = jobs.Ref(id).Take(tx) // Commit tells of its failure
		return tx.Commit()
	}

	for _, result := range []*wire.Result{
		{Value: []byte{0xff}},
		{Value: nothing, Changed: true},
		{Value: nothing, Changed: true, Chosen: &wire.Call{Op: []byte("take"), Argument: []byte{0xf4}}}, // no journal could redo it
		{Value: nothing, Seen: math.MaxUint64},
	} {
		result.Epoch = uint64(f.epoch)
		r.is(try(func(branch uint64) [][]byte {
			return [][]byte{marshal(&wire.Reply{Branch: branch, Body: &wire.Reply_Result{Result: result}})}
		}), journal.ErrIncompatible)
	}

	for seed := range uint64(30) {
		var asked atomic.Uint64
		err := try(func(branch uint64) (replies [][]byte) {
			random := rand.New(rand.NewPCG(seed, asked.Add(1)))
			for range 3 {
				reply := pick(random, &wire.Reply{}, &wire.Reply{Body: &wire.Reply_Welcome{}}, &wire.Reply{Body: &wire.Reply_Rejected{}},
					&wire.Reply{Body: &wire.Reply_NotOwner{}}, &wire.Reply{Body: &wire.Reply_Abort{Abort: &wire.Abort{Cause: random.Uint32()}}},
					&wire.Reply{Body: &wire.Reply_Result{Result: &wire.Result{Value: nothing}}})
				reply.Branch = branch + random.Uint64N(2)
				replies = append(replies, marshal(reply))
			}
			if seed%10 == 9 {
				replies = append(replies, []byte{0xff})
			}
			return append(replies, marshal(&wire.Reply{Branch: branch, Body: &wire.Reply_Abort{}}))
		})
		if err == nil {
			t.Fatal("a transaction committed, with seed", seed)
		}
	}
	r.reads(m.rt, 0, account.Balance)
}
