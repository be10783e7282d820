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
	s := &inbound{n: n, conn: conn, hosted: map[uint64]*hostedBranch{}, txs: map[uuid.UUID]*hostedTx{}}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.inbounds[s] = struct{}{}
	return s
}

func (s *inbound) send(reply *wire.Reply) { s.conn.Send(marshal(reply)) }

// Receive implements [transport.Handler]. A caller that breaks the protocol is cut off.
func (s *inbound) Receive(data []byte) {
	if s.broken {
		return
	}
	request := new(wire.Request)
	err := proto.Unmarshal(data, request)
	if err == nil {
		err = s.handle(request)
	}
	if err != nil {
		s.n.local.Logger.Warn("commute: closed a connection from another node", "error", err)
		s.broken = true
		s.conn.Close()
	}
}

var errOutOfTurn = errors.New("a message came out of turn")

func (s *inbound) handle(request *wire.Request) error {
	if s.started == nil {
		return s.greet(request.GetHello())
	}
	select {
	case <-s.started:
	default:
		return errOutOfTurn
	}
	if s.epoch == 0 {
		return errOutOfTurn
	}
	switch body := request.Body.(type) {
	case *wire.Request_Invoke:
		return s.invoke(request.Branch, body.Invoke)
	case *wire.Request_Undo:
		return s.hosted[request.Branch].undo(body.Undo)
	case *wire.Request_CommitSeq:
		return s.hosted[request.Branch].commit(body.CommitSeq)
	case *wire.Request_Reject:
		if g := s.hosted[request.Branch]; g != nil {
			g.reject()
		} else {
			s.send(&wire.Reply{Branch: request.Branch, Body: &wire.Reply_Rejected{}})
		}
	case *wire.Request_Waits:
		s.n.mu.Lock()
		s.waits = body.Waits
		s.n.mu.Unlock()
		signal(s.n.reports)
	case *wire.Request_OwnersChanged:
		signal(s.n.wakeups)
	default:
		return errOutOfTurn
	}
	return nil
}

// greet gets the connection its epoch, and then welcomes the caller.
func (s *inbound) greet(hello *wire.Hello) error {
	n := s.n
	switch {
	case hello == nil:
		return errOutOfTurn
	case hello.Version != Version:
		return fmt.Errorf("it speaks version %d of the protocol, and this node speaks version %d", hello.Version, Version)
	}
	n.mu.Lock()
	s.caller, s.greeted = arbiter.Epoch(hello.Caller), time.Now()
	n.mu.Unlock()
	s.started, s.self = make(chan struct{}), arbiter.Epoch(hello.Owner)
	signal(n.wakeups)
	n.serving.Go(func() {
		// The caller may have seen this member before the member has itself.
		for tries := 0; n.routes.Load().self < s.self && tries < 100 && n.sleep(leastPause); {
			tries++
		}
		if s.self != 0 && n.routes.Load().self == s.self {
			s.epoch, _ = n.local.Journal.Start(n.ctx, s.self) // the heartbeat reports the arbiter's troubles
		}
		close(s.started)
		if s.epoch == 0 {
			s.conn.Close()
			return
		}
		s.send(&wire.Reply{Body: &wire.Reply_Welcome{Welcome: uint64(s.epoch)}})
	})
	return nil
}

// Closed implements [transport.Handler].
func (s *inbound) Closed(error) {
	n := s.n
	n.mu.Lock()
	delete(n.inbounds, s)
	n.mu.Unlock()
	if s.started != nil {
		n.serving.Go(s.resolveInDoubt)
	}
}

// resolveInDoubt ends the hosted branches of a lost connection as the journal says. Until the
// arbiter answers, they hold what they have.
func (s *inbound) resolveInDoubt() {
	<-s.started
	for s.epoch != 0 && s.n.routes.Load().self == s.self {
		if s.obeyJournal() == nil {
			return
		}
		if !s.n.sleep(hurriedPause) {
			<-s.n.left
		}
	}
	// This incarnation of the node is over, and so are its objects' ownerships.
	for _, g := range s.hosted {
		g.reject()
	}
}

func (s *inbound) obeyJournal() error {
	ctx, arb := s.n.ctx, s.n.local.Journal
	if err := arb.End(ctx, s.epoch); err != nil || len(s.hosted) == 0 {
		return err
	}
	hosted := slices.Collect(maps.Values(s.hosted))
	branches := make([]arbiter.Branch, len(hosted))
	for i, g := range hosted {
		branches[i] = arbiter.Branch{Object: g.object, Tx: g.tx.ID}
	}
	stamps, err := arb.Commits(ctx, branches)
	if err != nil {
		return err
	}
	for i, g := range hosted {
		// With no record here, a commit changed nothing here, so a reject does as well.
		if stamps[i] == (journal.Stamp{}) || g.commit(stamps[i].Seq) != nil {
			g.reject()
		}
	}
	return nil
}
