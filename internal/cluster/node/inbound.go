package node

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"
	"google.golang.org/protobuf/proto"

	"github.com/commute/commute/internal/cluster/transport"
	"github.com/commute/commute/internal/cluster/wire"
	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
)

// inbound is the owner's end of another node's outbound connection.
type inbound struct {
	n    *Node
	conn *transport.Conn

	// These are under n.mu.
	caller  arbiter.Epoch
	greeted time.Time
	waits   *wire.Waits

	// started is nil before the hello, and is closed once self and epoch are final.
	started     chan struct{}
	self, epoch arbiter.Epoch

	// The rest belongs to the connection's handler.
	hosted map[uint64]*hostedBranch
	txs    map[uuid.UUID]*hostedTx
	broken bool
}

func (n *Node) accept(conn *transport.Conn) transport.Handler {
	in := &inbound{n: n, conn: conn, hosted: map[uint64]*hostedBranch{}, txs: map[uuid.UUID]*hostedTx{}}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.inbounds[in] = struct{}{}
	return in
}

func (in *inbound) send(reply *wire.Reply) { in.conn.Send(marshal(reply)) }

// Receive implements [transport.Handler]. A caller that breaks the protocol is cut off.
func (in *inbound) Receive(data []byte) {
	if in.broken {
		return
	}
	request := new(wire.Request)
	err := proto.Unmarshal(data, request)
	if err == nil {
		err = in.handle(request)
	}
	if err != nil {
		in.n.local.Logger.Warn("commute: closed a connection from another node", "error", err)
		in.broken = true
		in.conn.Close()
	}
}

var errOutOfTurn = errors.New("a message came out of turn")

func (in *inbound) handle(request *wire.Request) error {
	if in.started == nil {
		return in.greet(request.GetHello())
	}
	select {
	case <-in.started:
	default:
		return errOutOfTurn
	}
	if in.epoch == 0 {
		return errOutOfTurn
	}
	switch body := request.Body.(type) {
	case *wire.Request_Invoke:
		return in.invoke(request.Branch, body.Invoke)
	case *wire.Request_Undo:
		return in.hosted[request.Branch].undo(body.Undo)
	case *wire.Request_CommitSeq:
		return in.hosted[request.Branch].commit(body.CommitSeq)
	case *wire.Request_Reject:
		if b := in.hosted[request.Branch]; b != nil {
			b.reject()
		} else {
			in.send(&wire.Reply{Branch: request.Branch, Body: &wire.Reply_Rejected{}})
		}
	case *wire.Request_Waits:
		in.n.mu.Lock()
		in.waits = body.Waits
		in.n.mu.Unlock()
		signal(in.n.reports)
	case *wire.Request_OwnersChanged:
		signal(in.n.wakeups)
	default:
		return errOutOfTurn
	}
	return nil
}

// greet gets the connection its epoch, and then welcomes the caller.
func (in *inbound) greet(hello *wire.Hello) error {
	n := in.n
	switch {
	case hello == nil:
		return errOutOfTurn
	case hello.Version != Version:
		return fmt.Errorf("it speaks version %d of the protocol, and this node speaks version %d", hello.Version, Version)
	}
	n.mu.Lock()
	in.caller, in.greeted = arbiter.Epoch(hello.Caller), time.Now()
	n.mu.Unlock()
	in.started, in.self = make(chan struct{}), arbiter.Epoch(hello.Owner)
	signal(n.wakeups)
	n.serving.Go(func() {
		// The caller may have seen this node's new epoch in a view before this node has.
		for attempts := 0; n.routes.Load().self < in.self && attempts < 100 && n.sleep(leastPause); {
			attempts++
		}
		if in.self != 0 && n.routes.Load().self == in.self {
			in.epoch, _ = n.local.Journal.Start(n.ctx, in.self) // the heartbeat reports the arbiter's troubles
		}
		close(in.started)
		if in.epoch == 0 {
			in.conn.Close()
			return
		}
		in.send(&wire.Reply{Body: &wire.Reply_Welcome{Welcome: uint64(in.epoch)}})
	})
	return nil
}

// Closed implements [transport.Handler].
func (in *inbound) Closed(error) {
	n := in.n
	n.mu.Lock()
	delete(n.inbounds, in)
	n.mu.Unlock()
	if in.started != nil {
		n.serving.Go(in.resolveInDoubt)
	}
}

// resolveInDoubt commits or rejects each hosted branch of a lost connection, as the journal
// says. Until the arbiter answers, they go on blocking conflicting operations.
func (in *inbound) resolveInDoubt() {
	<-in.started
	for in.epoch != 0 && in.n.routes.Load().self == in.self {
		if in.applyOutcomes() == nil {
			return
		}
		if !in.n.sleep(hurriedPause) {
			<-in.n.left
		}
	}
	// This incarnation of the node is over, and so are its objects' ownerships.
	for _, b := range in.hosted {
		b.reject()
	}
}

// applyOutcomes ends the connection's epoch, after which no branch on it can gain a commit
// record, and then looks for those records.
func (in *inbound) applyOutcomes() error {
	ctx, arb := in.n.ctx, in.n.local.Journal
	if err := arb.End(ctx, in.epoch); err != nil || len(in.hosted) == 0 {
		return err
	}
	hosted := slices.Collect(maps.Values(in.hosted))
	branches := make([]arbiter.Branch, len(hosted))
	for i, b := range hosted {
		branches[i] = arbiter.Branch{Object: b.object, Tx: b.tx.ID}
	}
	stamps, err := arb.Commits(ctx, branches)
	if err != nil {
		return err
	}
	for i, b := range hosted {
		// With no record, the transaction either did not commit, or changed nothing at
		// this object. Rejecting the branch is right in both cases.
		if stamps[i] == (journal.Stamp{}) || b.commit(stamps[i].Seq) != nil {
			b.reject()
		}
	}
	return nil
}
