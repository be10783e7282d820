package crashes

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/testing/chores"
	"github.com/commute/commute/journal/disk"
)

// consumerVariable is victimVariable for a victim that runs pools.
const consumerVariable = "COMMUTE_CRASHTEST_CONSUMER"

func openChores(ctx context.Context, dir string) (*actors.Runtime, error) {
	return actors.Open(ctx, disk.Dir(dir), chores.Kinds(), checkpointAfter(200), actors.WithLogger(slog.New(slog.DiscardHandler)))
}

// consumingVictim adds items and consumes them until it is killed. It prints a line for
// each call of a handler.
func consumingVictim(dir string) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	rt, err := openChores(ctx, dir)
	if err != nil {
		return err
	}
	failed, room := make(chan error), make(chan struct{}, 4)
	go func() {
		failed <- chores.Consume(ctx, rt, func() {
			fmt.Println()
			select {
			case <-room:
			default:
			}
		})
	}()
	for {
		select {
		case room <- struct{}{}:
			if err := rt.Run(ctx, chores.Add); err != nil {
				return err
			}
		case err := <-failed:
			return err
		}
	}
}

func TestEachItemIsHandledOnceThoughItsConsumersAreKilled(t *testing.T) {
	dir, r := t.TempDir(), rand.New(rand.NewPCG(1, 0))
	for range max(3, 6/stride) {
		killAt(t, 30+r.IntN(40), consumerVariable+"="+dir, func(string) {})
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	rt, err := openChores(ctx, dir)
	must(t, err)
	stopped := make(chan error)
	go func() { stopped <- chores.Consume(ctx, rt, func() {}) }()
	items, err := 0, chores.ErrUnfinished
	for ; errors.Is(err, chores.ErrUnfinished) && ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
		items, err = chores.Audit(ctx, rt)
	}
	cancel()
	if err := <-stopped; !errors.Is(err, context.Canceled) {
		t.Error("the pools stopped by themselves:", err)
	}
	_, again := chores.Audit(t.Context(), rt)
	must(t, errors.Join(err, again, rt.Close()))
	if items < 5 {
		t.Errorf("each source had only %d items", items)
	}
}
