package cluster_test

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	protocluster "github.com/asynkron/protoactor-go/cluster"
	"github.com/asynkron/protoactor-go/cluster/identitylookup/disthash"
	"github.com/asynkron/protoactor-go/remote"
	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/testing/pgtest"
)

func TestGrainsRunTransactions(t *testing.T) {
	t.Parallel()
	f := newFleet(t, pgtest.URL(t))
	nodes := f.bank(setup{Grains: true}, setup{Grains: true}, setup{Grains: true})
	var members []member
	for _, p := range nodes {
		members = append(members, p.do(request{Op: "member"}).Members...)
	}
	for _, p := range nodes {
		p.do(request{Op: "topology", Members: members})
	}

	// Every node asks for the same transfers, so each grain gets three of each.
	const transfers = 60
	for _, p := range nodes {
		p.send(request{Op: "tell", ID: "first", Count: transfers})
	}
	homes := map[member]bool{}
	for _, p := range nodes {
		for _, m := range p.succeeded("tell").Members {
			homes[m] = true
		}
	}
	if len(homes) != len(nodes) || len(f.outcomes) != transfers {
		t.Errorf("%d transfers ran on %v, want %d on all of %v", len(f.outcomes), homes, transfers, members)
	}
	for id, err := range f.outcomes {
		if err != nil {
			t.Errorf("transfer %s: %v", id, err)
		}
	}

	// Close leaves the node's system, remote and grains at work.
	for _, p := range nodes {
		p.serving = false
		p.do(request{Op: "close"})
		refused := 0
		r := p.do(request{Op: "tell", ID: "after " + p.name, Count: transfers})
		for i, home := range r.Members {
			err := r.Outcomes[fmt.Sprint("after ", p.name, i)]
			closed := !nodes[slices.Index(members, home)].serving
			if err != nil {
				refused++
			}
			if closed != (err != nil) || closed && err.Text != actors.ErrClosed.Error() {
				t.Errorf("after %s closed, a grain on %v got %v", p.name, home, err)
			}
		}
		if refused == 0 {
			t.Errorf("no grain lives on %s", p.name)
		}
	}
	f.audit()
}

// member is a member of the Proto.Actor cluster.
type member struct {
	ID   string
	Port int
}

// grains is a child's Proto.Actor cluster. It is its own cluster provider, and
// the parent tells it who the members are.
type grains struct {
	running context.Context
	cluster *protocluster.Cluster
	rt      atomic.Pointer[actors.Runtime]
	members []member
}

func (*grains) StartMember(*protocluster.Cluster) error { return nil }
func (*grains) StartClient(*protocluster.Cluster) error { return nil }
func (*grains) Shutdown(bool) error                     { return nil }

func startGrains(running context.Context, logger *slog.Logger) *grains {
	g := &grains{running: running}
	system := actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return logger }))
	config := protocluster.Configure("bank", g, disthash.New(), remote.Configure("127.0.0.1", 0),
		protocluster.WithKinds(protocluster.NewKind("teller", actor.PropsFromFunc(g.teller))),
		protocluster.WithRequestTimeout(patience))
	// Proto.Actor's gossip writes its block list, which it reads with no lock. The
	// members here are fixed, so they need none.
	config.GossipInterval = 24 * time.Hour
	g.cluster = protocluster.New(system, config)
	g.cluster.StartMember()
	return g
}

// teller is a grain that makes transfers. It answers with its system's id, and the error if any.
func (g *grains) teller(c actor.Context) {
	rt := g.rt.Load()
	switch m := c.Message().(type) {
	case *wrapperspb.StringValue:
		actors.Start(g.running, rt, c, m.Value, func(ctx context.Context, id string) (repeat bool, err error) {
			return rt.RunOnce(ctx, id, transfer(id))
		})
	case actors.Outcome[string, bool]:
		answer := c.ActorSystem().ID + " "
		if m.Err != nil {
			answer += m.Err.Error()
		}
		c.Respond(wrapperspb.String(answer))
	}
}

func (g *grains) handle(r request, out *response) error {
	switch r.Op {
	case "member":
		_, port, err := g.cluster.ActorSystem.GetHostPort()
		out.Members = []member{{g.cluster.ActorSystem.ID, port}}
		return err
	case "topology":
		var members protocluster.Members
		for _, m := range r.Members {
			members = append(members, &protocluster.Member{Id: m.ID, Host: "127.0.0.1", Port: int32(m.Port), Kinds: g.cluster.GetClusterKinds()})
		}
		g.members = r.Members
		g.cluster.MemberList.UpdateClusterTopology(members)
		return nil
	}
	return g.tell(r, out)
}

// tell sends each transfer to a grain of its own, and reports where each ran.
func (g *grains) tell(r request, out *response) error {
	answers := make([]string, r.Count)
	var group errgroup.Group
	for i := range r.Count {
		group.Go(func() error {
			answer, err := g.cluster.Request(fmt.Sprint("teller", i), "teller", wrapperspb.String(fmt.Sprint(r.ID, i)))
			text, _ := answer.(*wrapperspb.StringValue)
			answers[i] = text.GetValue()
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	out.Outcomes = map[string]*failure{}
	for i, answer := range answers {
		id, text, _ := strings.Cut(answer, " ")
		home := slices.IndexFunc(g.members, func(m member) bool { return m.ID == id })
		if home < 0 {
			return fmt.Errorf("no member gave the answer %q", answer)
		}
		out.Members = append(out.Members, g.members[home])
		if out.Outcomes[fmt.Sprint(r.ID, i)] = nil; text != "" {
			out.Outcomes[fmt.Sprint(r.ID, i)] = &failure{Text: text}
		}
	}
	return nil
}
