package postgres

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgtype"
)

// history notices that the server has gone back to an earlier state.
//
// Objects in memory hold the effects of acknowledged commits. If the server loses
// one, a commit that builds on it makes money out of nothing:
//
//	T1 moves 100 from A to B. The primary dies before its standby has T1.
//	The standby is promoted. T2 finds 100 in B, in memory, and moves it to C.
//	The journal now has T2 without T1: both A and C have the 100.
//
// The invariant is that nothing is stored, and no read confirmed, unless the server
// has all that this runtime's memory rests on.
//
// A runtime alone rests only on its own writes, and the server's log keeps their
// order. So each call names the last that was acknowledged, and fails if the server
// lacks it. The runtime is then of no more use.
//
// A node also rests on other nodes' writes, and those nodes may be dead. So epochs
// hold only on the server process and the database where they were given out. The
// first session to find itself elsewhere ends them all, whether anything was lost or
// not, and every node drops its objects and joins again. A node's own writes and
// heartbeats then only serve to report a loss.
type history struct {
	// turn lets one session attach at a time, and guards the fields up to moveOn.
	turn   chan struct{}
	server string
	lost   error
	// met is the server that a session last came to, and metAt is since when.
	met   string
	metAt time.Time
	// staying ends when server is left for another, or for none after a loss. Its sessions
	// are then cut, since they may show an old state, or wait for a machine that has gone.
	staying context.Context
	moveOn  context.CancelFunc
	// leaving says that the writer's row may be gone because the journal is closing.
	leaving atomic.Bool

	written atomic.Int64              // the number of the last write that was acknowledged
	seen    atomic.Pointer[time.Time] // the last heartbeat, in a cluster
}

func (h *history) acknowledge(number int64) {
	for old := h.written.Load(); old < number && !h.written.CompareAndSwap(old, number); {
		old = h.written.Load()
	}
}

// attach begins each session.
func (h *handle) attach(ctx context.Context, c *connection) error {
	select {
	case h.turn <- struct{}{}:
		defer func() { <-h.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if h.lost != nil || h.leaving.Load() {
		return h.lost
	}
	var server string
	var lost, changed, copied, synchronous bool
	var promoted pgtype.Bool // null where the timeline is hidden
	if h.met != c.server.id {
		h.met, h.metAt = c.server.id, time.Now()
	}
	for server == "" {
		// A session that was held up must not lead back to a server that has been left meanwhile.
		err := h.db.checkSuccessor(ctx, c.server)
		if err == nil {
			err = c.QueryRow(ctx, `CALL commute_attach($1, $2, $3, $4, $5, NULL, NULL, NULL, NULL, NULL, NULL)`, h.writer, h.alone,
				h.written.Load(), h.seen.Load(), time.Since(h.metAt) > lookLease).Scan(&server, &lost, &changed, &copied, &promoted, &synchronous)
		}
		if err != nil {
			return err
		}
		if server == "" && !pause(ctx) {
			return ctx.Err()
		}
	}
	if h.server != "" && (h.server != server || lost) {
		if !lost || !h.alone {
			h.declareAgain(ctx, c)
		}
		c.breaks = h.db.breaks.Add(1)
		if h.server != server || h.alone {
			h.moveOn()
		}
	}
	if h.server != server {
		h.server = server
		h.staying, h.moveOn = context.WithCancel(context.Background())
	}
	socket := c.PgConn().Conn()
	c.detach = context.AfterFunc(h.staying, func() { _ = socket.Close() })

	const causes = "as after a failover to an asynchronous standby, or a restore"
	switch {
	case lost && h.alone:
		h.lost = fmt.Errorf("%w: %s went back, %s: close the runtime and open it again, to go on from the earlier state", ErrCommitsLost, h.db.name, causes)
		h.alarm(slog.LevelError, h.lost.Error())
		return h.lost
	case lost:
		h.written.Store(0)
		h.seen.Store(nil)
		h.alarm(slog.LevelError, "commute: the database has lost writes that it acknowledged, "+causes+". The cluster goes on from the earlier state")
	case h.alone && h.writer != 0: // it has all of its own writes, and there were no others
	case promoted.Bool && synchronous:
		h.alarm(slog.LevelWarn, "commute: the database failed over. No commit is lost if the new primary was the synchronous standby")
	case promoted.Bool:
		h.alarm(slog.LevelError, "commute: the database failed over to an asynchronous standby. Commits that had not reached it are lost")
	case copied:
		h.alarm(slog.LevelWarn, "commute: the database was restored or copied. Commits that came after the copy was made are lost")
	case !promoted.Valid:
		h.alarm(slog.LevelError, "commute: the database restarted or failed over, and its timeline is hidden. Commits may be lost if that was "+
			"a failover to an asynchronous standby. To tell them apart, let the role call pg_walfile_name")
	case changed: // Nothing in a database tells a restore of all its files from a restart.
		h.alarm(slog.LevelWarn, "commute: the database's server has restarted. If its files were restored from a backup, the commits after that are lost")
	}
	return nil
}

// alarm reports a loss even to a program that gave no logger.
func (h *handle) alarm(level slog.Level, message string) {
	ctx, logger := context.Background(), h.logger
	if !logger.Enabled(ctx, slog.LevelError) {
		logger = slog.Default()
	}
	logger.Log(ctx, level, message, "database", h.db.name)
}
