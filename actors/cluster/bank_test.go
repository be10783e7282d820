package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"strings"
	"sync"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

const (
	// spread objects are enough for every node to own some.
	spread  = 48
	opening = 1 << 30
	// A transfer whose id starts with wide touches every account.
	wide = "wide-"
)

var (
	accounts = objects.Accounts("account")
	tables   = objects.Maps[string, string]("table")
	// visits is the kind that an upgrade adds.
	visits = objects.Counters("visits")
	ledger = tables.Ref("ledger")
)

func account(i int) objects.Account { return accounts.Ref(fmt.Sprint("account", i)) }

type move struct {
	from, to int
	amount   int64
}

// movesOf makes the balances a function of the ledger, so that an audit sees a
// transfer that ran twice or in part.
func movesOf(id string) (moves []move) {
	if strings.HasPrefix(id, wide) {
		for i := range spread {
			moves = append(moves, move{i, (i + 1) % spread, int64(i + 1)})
		}
		return moves
	}
	h := int(crc32.ChecksumIEEE([]byte(id)) >> 1)
	return []move{{h % spread, (h + 1 + h/spread%(spread-1)) % spread, int64(1 + h%97)}}
}

func fund(tx *actors.Tx) error {
	for i := range spread {
		if err := account(i).Deposit(tx, opening); err != nil {
			return err
		}
	}
	return nil
}

func transfer(id string) func(*actors.Tx) error {
	return func(tx *actors.Tx) error {
		for _, m := range movesOf(id) {
			if err := account(m.from).Withdraw(tx, m.amount); err != nil {
				return err
			}
			if err := account(m.to).Deposit(tx, m.amount); err != nil {
				return err
			}
		}
		return ledger.Put(tx, id, "")
	}
}

// books are the whole bank at one instant.
type books struct {
	Balances [spread]int64
	Ledger   map[string]bool
}

func (b *books) read(tx *actors.Tx) (err error) {
	for i := range spread {
		if b.Balances[i], err = account(i).Balance(tx); err != nil {
			return err
		}
	}
	b.Ledger = map[string]bool{}
	for entry, err := range ledger.All(tx) {
		if err != nil {
			return err
		}
		b.Ledger[entry.Key] = true
	}
	return nil
}

// traffic is a steady flow of transfers on one node.
type traffic struct {
	stopped chan struct{}
	clients sync.WaitGroup
	acks    chan struct{}

	mu       sync.Mutex
	outcomes map[string]*failure
}

func startTraffic(ctx context.Context, rt *actors.Runtime, name string) *traffic {
	const clients, pace = 3, 75 * time.Millisecond
	f := &traffic{stopped: make(chan struct{}), acks: make(chan struct{}), outcomes: map[string]*failure{}}
	for client := range clients {
		f.clients.Go(func() {
			for i := 0; ; i++ {
				id := fmt.Sprint(name, "-", client, "-", i)
				err := rt.Run(ctx, transfer(id))
				f.note(id, err)
				if errors.Is(err, actors.ErrClosed) || ctx.Err() != nil {
					return
				}
				select {
				case <-f.stopped:
					return
				case <-time.After(pace):
				}
			}
		})
	}
	return f
}

func (f *traffic) note(id string, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.outcomes[id] = failureOf(err); err == nil {
		close(f.acks)
		f.acks = make(chan struct{})
	}
}

// await returns once n more transfers have been acknowledged.
func (f *traffic) await(ctx context.Context, n int) error {
	for range n {
		f.mu.Lock()
		next := f.acks
		f.mu.Unlock()
		select {
		case <-next:
		case <-ctx.Done():
			return fmt.Errorf("no transfer gets through: %w", ctx.Err())
		}
	}
	return nil
}

func (f *traffic) stop() map[string]*failure {
	close(f.stopped)
	f.clients.Wait()
	return f.outcomes
}
