package node

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"
	"google.golang.org/protobuf/proto"

	"github.com/commute/commute/internal/arbiter"
	"github.com/commute/commute/internal/network"
	"github.com/commute/commute/internal/node/wire"
	"github.com/commute/commute/journal"
)

// service is the owner's end of another node's line.
type service struct {
	n    *Node
	conn *network.Conn

	// These are under n.mu.
	caller  arbiter.Epoch
	greeted time.Time
	waits   *wire.Waits

	// started is nil before the hello, and is closed once self and epoch are final.
	started     chan struct{}
	self, epoch arbiter.Epoch

	// The rest belongs to the connection's handler.
	guests map[uint64]*guest
	txs    map[uuid.UUID]*guestTx
	broken bool
}

func (n *Node) accept(conn *network.Conn) network.Handler {
	s := &service{n: n, conn: conn, guests: map[uint64]*guest{}, txs: map[uuid.UUID]*guestTx{}}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.services[s] = struct{}{}
	return s
}

func (s *service) send(reply *wire.Reply) { s.conn.Send(marshal(reply)) }

// Receive implements [network.Handler]. A caller that breaks the protocol is cut off.
func (s *service) Receive(data []byte) {
	if s.broken {
		return
	}
	request := new(wire.Request)
	err := proto.Unmarshal(data, request)
	if err == nil {
		err = s.handle(request)
	}
	if err != nil {
		s.n.site.Logger.Warn("commute: closed a connection from another node", "error", err)
		s.broken = true
		s.conn.Close()
	}
}

var errOutOfTurn = errors.New("a message came out of turn")

func (s *service) handle(request *wire.Request) error {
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
		return s.invoke(request.Visit, body.Invoke)
	case *wire.Request_Undo:
		return s.guests[request.Visit].undo(body.Undo)
	case *wire.Request_CommitSeq:
		return s.guests[request.Visit].commit(body.CommitSeq)
	case *wire.Request_Reject:
		if g := s.guests[request.Visit]; g != nil {
			g.reject()
		} else {
			s.send(&wire.Reply{Visit: request.Visit, Body: &wire.Reply_Rejected{}})
		}
	case *wire.Request_Waits:
		s.n.mu.Lock()
		s.waits = body.Waits
		s.n.mu.Unlock()
		signal(s.n.reports)
	case *wire.Request_OwnersChanged:
		signal(s.n.nudges)
	default:
		return errOutOfTurn
	}
	return nil
}

// greet gets the connection its epoch, and then welcomes the caller.
func (s *service) greet(hello *wire.Hello) error {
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
	signal(n.nudges)
	n.serving.Go(func() {
		// The caller may have seen this member before the member has itself.
		for tries := 0; n.routes.Load().self < s.self && tries < 100 && n.sleep(leastPause); {
			tries++
		}
		if s.self != 0 && n.routes.Load().self == s.self {
			s.epoch, _ = n.site.Journal.Start(n.ctx, s.self) // the heartbeat reports the arbiter's troubles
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

// Closed implements [network.Handler].
func (s *service) Closed(error) {
	n := s.n
	n.mu.Lock()
	delete(n.services, s)
	n.mu.Unlock()
	if s.started != nil {
		n.serving.Go(s.settle)
	}
}

// settle ends the guests of a lost connection as the journal says. Until the
// arbiter answers, they hold what they have.
func (s *service) settle() {
	<-s.started
	for s.epoch != 0 && s.n.routes.Load().self == s.self {
		if s.obeyJournal() == nil {
			return
		}
		if !s.n.sleep(hurriedPause) {
			<-s.n.left
		}
	}
	// This life of the node is over, and so are its objects' terms.
	for _, g := range s.guests {
		g.reject()
	}
}

func (s *service) obeyJournal() error {
	ctx, arb := s.n.ctx, s.n.site.Journal
	if err := arb.End(ctx, s.epoch); err != nil || len(s.guests) == 0 {
		return err
	}
	guests := slices.Collect(maps.Values(s.guests))
	visits := make([]arbiter.Visit, len(guests))
	for i, g := range guests {
		visits[i] = arbiter.Visit{Object: g.object, Tx: g.tx.ID}
	}
	stamps, err := arb.Commits(ctx, visits)
	if err != nil {
		return err
	}
	for i, g := range guests {
		// With no record here, a commit changed nothing here, so a reject does as well.
		if stamps[i] == (journal.Stamp{}) || g.commit(stamps[i].Seq) != nil {
			g.reject()
		}
	}
	return nil
}
