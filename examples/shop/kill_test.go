package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal/disk"
)

// site is a shop in a process of its own, which comes and goes.
type site struct {
	*testing.T
	ctx     context.Context
	dir     string
	url     atomic.Pointer[string] // nil while it is down
	mailed  sync.Map               // by the order's id
	retries atomic.Int64
}

// start returns the function that kills the process.
func (s *site) start() (kill func()) {
	child := exec.CommandContext(s.ctx, os.Args[0], "-serve", "-port", "0", "-dir", s.dir, "-hold", "200ms")
	child.Env, child.Stderr = append(os.Environ(), asShop+"=1"), os.Stderr
	out, err := child.StdoutPipe()
	if err == nil {
		err = child.Start()
	}
	if err != nil {
		s.Fatal(err)
	}
	var reading sync.WaitGroup
	reading.Go(func() {
		for lines := bufio.NewScanner(out); lines.Scan(); {
			if url, ok := strings.CutPrefix(lines.Text(), "serving on "); ok {
				s.url.Store(&url)
			} else if _, rest, ok := strings.Cut(lines.Text(), ": order "); ok {
				id, status, _ := strings.Cut(rest, " is ")
				s.mailed.Store(id, status)
			}
		}
	})
	kill = sync.OnceFunc(func() {
		s.url.Store(nil)
		err := child.Process.Kill()
		reading.Wait()
		if ended := child.Wait(); err != nil || ended == nil {
			s.Errorf("the shop was not killed: %v, %v", err, ended)
		}
	})
	s.Cleanup(kill)
	return kill
}

// insist sends a request until it has an answer.
func (s *site) insist(path, key, body string) (status int, answer string) {
	for ; s.ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
		if url := s.url.Load(); url != nil {
			if status, answer, err := call(s.ctx, *url+path, key, body); err == nil && status != http.StatusServiceUnavailable {
				return status, answer
			}
			s.retries.Add(1)
		}
	}
	return 0, "no answer in time"
}

func (s *site) transact(fn func(*actors.Tx) error) {
	s.Helper()
	rt, err := actors.Open(s.ctx, disk.Dir(s.dir), kinds)
	if err == nil {
		err = errors.Join(rt.Run(s.ctx, fn), rt.Close())
	}
	if err != nil {
		s.Fatal(err)
	}
}

// purchase is what one client was told about its order.
type purchase struct {
	placed, payment string
	status          string
}

// buy places the nth order. It pays for two in three, and for half of those just as the hold ends.
func (s *site) buy(n int) (p purchase) {
	status, answer := s.insist("/orders", fmt.Sprint("order ", n), orderOf("alice", "tea", 1+n%4))
	if p.placed, p.status = answer, expired; status != http.StatusCreated {
		s.Errorf("order %d: %d %s", n, status, answer)
	}
	o := orderIn(answer)
	switch n % 3 {
	case 0:
		return p
	case 1:
		time.Sleep(time.Until(o.PayBy) - time.Duration(n%5)*time.Millisecond)
	}
	if status, p.payment = s.insist("/payments", fmt.Sprint("payment ", n), paymentOf(o.ID)); status == http.StatusCreated {
		p.status = paid
	} else if status != http.StatusGone {
		s.Errorf("payment %d: %d %s", n, status, p.payment)
	}
	return p
}

func TestEveryOrderIsThereOnceAfterKills(t *testing.T) {
	const clients, kills, perKill, total, teas, money = 32, 4, 120, 600, 10_000, 100_000
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	s := &site{T: t, ctx: ctx, dir: t.TempDir()}
	s.transact(func(tx *actors.Tx) error {
		return errors.Join(opened.Set(tx, true), inventory.Ref("tea").Deposit(tx, teas), accounts.Ref("alice").Deposit(tx, money))
	})
	// Every report must add up, whatever is going on.
	audit := func() (r report) {
		_, answer := s.insist("/report", "", "")
		err := json.Unmarshal([]byte(answer), &r)
		if tea := r.Stock["tea"]; err != nil || tea["shelf"]+tea[held]+tea[paid] != teas || r.Takings != tea[paid]*prices["tea"] {
			t.Fatalf("the report does not add up: %s", answer)
		}
		return r
	}
	var crowd sync.WaitGroup
	defer func() { cancel(); crowd.Wait() }()
	everyone := func(do func(n int)) {
		var next atomic.Int64
		for range clients {
			crowd.Go(func() {
				for n := next.Add(1) - 1; n < total && ctx.Err() == nil; n = next.Add(1) - 1 {
					do(int(n))
				}
			})
		}
	}

	var told [total]purchase
	everyone(func(n int) { told[n] = s.buy(n) })
	for round := 1; round <= kills; round++ {
		kill := s.start()
		for r := audit(); r.Orders[held]+r.Orders[paid]+r.Orders[expired] < round*perKill; r = audit() {
			time.Sleep(time.Millisecond)
		}
		kill()
	}
	kill := s.start()
	crowd.Wait()
	everyone(func(n int) {
		if again := s.buy(n); again != told[n] {
			t.Errorf("order %d got %v, and then %v", n, told[n], again)
		}
	})
	crowd.Wait()
	for r := audit(); r.Orders[held] > 0 || r.Notices < total; r = audit() {
		time.Sleep(10 * time.Millisecond)
	}
	last := audit()
	kill()
	t.Logf("%d requests were sent again; %+v", s.retries.Load(), last)
	if last.Orders[paid] == 0 || last.Orders[paid]+last.Orders[expired] != total {
		t.Errorf("%d orders were placed, and there are %v", total, last.Orders)
	}

	s.transact(func(tx *actors.Tx) error {
		seen := map[string]bool{}
		for n, p := range told {
			placed := orderIn(p.placed)
			o, found, err := orders.Get(tx, placed.ID)
			if err != nil {
				return err
			}
			if mail, _ := s.mailed.Load(o.ID); !found || seen[o.ID] || o.Basket != placed.Basket || o.Status != p.status || o.Notices != 1 || mail != p.status {
				t.Errorf("order %d is %+v with the mail %v, and its client was told %v", n, o, mail, p)
			}
			seen[o.ID] = true
		}
		balance, err1 := accounts.Ref("alice").Balance(tx)
		holding, err2 := holds.Len(tx)
		unsent, err3 := outbox.Len(tx)
		if balance+last.Takings != money || holding != 0 || unsent != 0 {
			t.Errorf("alice has %d and the till %d, with %d holds and %d notices left", balance, last.Takings, holding, unsent)
		}
		return errors.Join(err1, err2, err3)
	})
}
