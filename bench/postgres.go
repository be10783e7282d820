package main

import (
	"context"
	_ "embed"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

//go:embed postgres.sql
var schema string

// statements are prepared on each connection. Each gives its share of the net.
var statements = map[string]string{
	"add":        "UPDATE rows SET n = n + $2 WHERE k = $1 RETURNING $3::bigint",
	"save":       "UPDATE rows SET savings = savings + $2 WHERE k = $1 RETURNING $2::bigint",
	"balance":    "SELECT 0::bigint, n + savings FROM rows WHERE k = $1",
	"pay":        "SELECT send_payment($1, $2, $3)",
	"amalgamate": "SELECT amalgamate($1, $2)",
	"reserve":    "SELECT reserve($1, $2, $3, $4, $5, $6)",
	"cancel":     "SELECT cancel($1)",
	"begin":      "BEGIN",
	"commit":     "COMMIT",
	// The total is now below zero exactly if the penalty was charged.
	"check": `UPDATE rows SET n = n - $2 - (n + savings < $2)::int WHERE k = $1
		RETURNING -$2::bigint - (n + savings < 0)::int`,
}

const checkViolation = "23514"

type postgres struct {
	url   string
	conns []*pgx.Conn
	pool  chan *pgx.Conn
}

func openPostgres(at site) (driver, error) {
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, at.url)
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close(ctx) }()
	setup := []string{
		schema,
		// A timed checkpoint would fall in another system's turn.
		"ALTER SYSTEM SET checkpoint_timeout = '1d'", "ALTER SYSTEM SET max_wal_size = '8GB'",
		"ALTER SYSTEM SET log_min_messages = fatal", "ALTER SYSTEM SET plan_cache_mode = force_generic_plan",
		"ALTER SYSTEM SET enable_seqscan = off", "SELECT pg_reload_conf()",
	}
	if at.family != bank {
		setup = append(setup, "ALTER TABLE rows ADD CHECK (n >= 0)")
	}
	for _, sql := range setup {
		if _, err := conn.Exec(ctx, sql); err != nil {
			return nil, err
		}
	}
	_, err = conn.CopyFrom(ctx, pgx.Identifier{"rows"}, []string{"k", "n", "savings"},
		pgx.CopyFromSlice(len(at.start), func(k int) ([]any, error) { return []any{k, at.start[k].n, at.start[k].savings}, nil }))
	if err == nil {
		_, err = conn.Exec(ctx, "VACUUM ANALYZE rows")
	}
	return &postgres{url: at.url}, err
}

func (p *postgres) prepare(_ cell, width int) error {
	ctx := context.Background()
	for len(p.conns) < width {
		conn, err := pgx.Connect(ctx, p.url)
		if err != nil {
			return err
		}
		p.conns = append(p.conns, conn)
		for name, sql := range statements {
			if _, err := conn.Prepare(ctx, name, sql); err != nil {
				return err
			}
		}
	}
	p.pool = make(chan *pgx.Conn, width)
	for _, conn := range p.conns[:width] {
		p.pool <- conn
	}
	return nil
}

// do takes one round trip, or two around a hold. The round's end never cancels
// a statement, whose outcome would then be unknown.
func (p *postgres) do(round context.Context, r *request) (net int64, err error) {
	conn := <-p.pool
	defer func() { p.pool <- conn }()
	if err := round.Err(); err != nil {
		return 0, err
	}
	ctx, batch := context.Background(), &pgx.Batch{}
	queue := func(name string, args ...any) {
		batch.Queue(name, args...).Query(func(rows pgx.Rows) error {
			var share int64
			into := [2]any{&share}
			for rows.Next() {
				if err := rows.Scan(into[:len(rows.RawValues())]...); err != nil {
					return err
				}
			}
			net += share
			return rows.Err()
		})
	}
	if r.hold {
		batch.Queue("begin")
	}
	switch r.action {
	case checkout:
		queue("add", r.a, -price, 0)
		queue("add", stockKey, -1, 1)
	case balance:
		queue("balance", r.a)
	case depositChecking:
		queue("add", r.a, r.amount, r.amount)
	case transactSavings:
		queue("save", r.a, r.amount)
	case sendPayment:
		queue("pay", r.a, r.b, r.amount)
	case writeCheck:
		queue("check", r.a, r.amount)
	case amalgamate:
		queue("amalgamate", r.a, r.b)
	case reserve:
		queue("reserve", r.a, firstFare, r.looks[0], r.looks[1], r.looks[2], r.looks[3])
	case cancel:
		queue("cancel", r.a)
	}
	if r.hold {
		if err = conn.SendBatch(ctx, batch).Close(); err == nil {
			err = r.pause(round)
		}
		batch = &pgx.Batch{}
	}
	if err == nil {
		if r.action == checkout {
			queue("add", merchantKey, price, 0)
		}
		if r.hold {
			batch.Queue("commit")
		}
		err = conn.SendBatch(ctx, batch).Close()
	}
	if err != nil && r.hold {
		if _, err := conn.Exec(ctx, "ROLLBACK"); err != nil {
			return 0, err
		}
	}
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok && failure.Code == checkViolation {
		err = errRefused
	}
	return net, err
}

func (p *postgres) snapshot() ([]row, error) {
	ctx := context.Background()
	if _, err := p.conns[0].Exec(ctx, "VACUUM rows"); err != nil {
		return nil, err
	}
	rows, _ := p.conns[0].Query(ctx, "SELECT n, savings, flights FROM rows ORDER BY k") // The rows carry the error.
	return pgx.CollectRows(rows, func(from pgx.CollectableRow) (r row, err error) {
		err = from.Scan(&r.n, &r.savings, &r.flights)
		return r, err
	})
}

func (p *postgres) close() (err error) {
	ctx := context.Background()
	if len(p.conns) > 0 { // Leave the server nothing to write later.
		_, err = p.conns[0].Exec(ctx, "CHECKPOINT")
	}
	for _, conn := range p.conns {
		err = errors.Join(err, conn.Close(ctx))
	}
	return err
}
