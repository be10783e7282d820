package tpcc

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// statements are prepared on each connection.
var statements = map[string]string{
	"begin":   "BEGIN",
	"commit":  "COMMIT",
	"take":    "SELECT take($1, $2)",
	"place":   "SELECT * FROM place($1, $2, $3, $4, $5)",
	"pay":     "SELECT * FROM pay($1, $2, $3, $4, $5)",
	"total":   "UPDATE totals SET ytd = ytd + $2 WHERE d = $1",
	"deliver": "SELECT deliver($1, $2)",
	"status": `WITH who AS MATERIALIZED (SELECT find_customer($1, $2, $3) AS id)
		SELECT id, last, balance, newest.* FROM who
		JOIN profiles p ON p.d = $1 AND p.c = id JOIN accounts a ON a.d = $1 AND a.c = id,
		LATERAL (SELECT o, carrier, items, warehouses, quantities, amounts, delivered, infos
			FROM orders WHERE d = $1 AND c = id ORDER BY o DESC LIMIT 1) AS newest`,
	"low": `SELECT count(*) FROM levels WHERE quantity < $2 AND i = ANY (ARRAY(
		SELECT unnest(items) FROM (SELECT items FROM orders WHERE d = $1 ORDER BY o DESC LIMIT $3) AS recent))`,
}

const noDataFound = "P0002"

// Postgres is the split schema on PostgreSQL, with the transactions as functions.
type Postgres struct {
	url   string
	admin *pgx.Conn
	conns []*pgx.Conn
	pool  chan *pgx.Conn
}

// SetWidth sets how many connections Do uses. It must come before Do.
func (p *Postgres) SetWidth(width int) error {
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

// Do takes one round trip, or two around a hold.
func (p *Postgres) Do(round context.Context, r *Request) (out Result, err error) {
	conn := <-p.pool
	defer func() { p.pool <- conn }()
	if err := round.Err(); err != nil {
		return out, err
	}
	x := exchange{conn: conn, r: r, out: &out, batch: &pgx.Batch{}}
	switch r.Action {
	case NewOrder:
		x.newOrder()
	case Payment:
		x.payment()
	case OrderStatus:
		x.orderStatus()
	case Delivery:
		x.batch.Queue("deliver", r.Carrier, r.Now).QueryRow(func(row pgx.Row) error { return row.Scan(&out.Delivered) })
	case StockLevel:
		x.batch.Queue("low", r.District, r.Threshold, recentOrders).QueryRow(func(row pgx.Row) error { return row.Scan(&out.Low) })
	}
	err = x.finish()
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok && failure.Code == noDataFound {
		err = ErrUnusedItem
	}
	return out, err
}

// exchange is one transaction. A batch is a transaction by itself, so only one
// with a hold needs BEGIN and COMMIT.
type exchange struct {
	failure
	conn  *pgx.Conn
	r     *Request
	out   *Result
	batch *pgx.Batch
	begun bool
}

func (x *exchange) begin() {
	if x.begun = x.r.Hold; x.begun {
		x.batch.Queue("begin")
	}
}

func (x *exchange) send() {
	if x.err() == nil {
		x.fail(x.conn.SendBatch(context.Background(), x.batch).Close())
	}
	x.batch = &pgx.Batch{}
}

func (x *exchange) pause() {
	if !x.begun {
		return
	}
	if x.send(); x.err() == nil {
		x.r.pause()
	}
}

func (x *exchange) finish() error {
	if x.begun {
		x.batch.Queue("commit")
	}
	if x.send(); x.err() != nil && x.begun {
		if _, err := x.conn.Exec(context.Background(), "ROLLBACK"); err != nil {
			return err
		}
	}
	return x.err()
}

func (x *exchange) newOrder() {
	r, out := x.r, x.out
	items, counts := make([]int32, len(r.Wants)), make([]int32, len(r.Wants))
	for i, w := range r.Wants {
		items[i], counts[i] = w.Item, w.Quantity
	}
	x.begin()
	x.batch.Queue("take", items, counts).QueryRow(func(row pgx.Row) error { return row.Scan(&out.Left) })
	x.pause()
	x.batch.Queue("place", r.District, r.Customer, items, counts, r.Now).QueryRow(func(row pgx.Row) error {
		var (
			discount, taxes int
			names, infos    []string
			prices          []int64
			brands          []bool
			sum             int64
		)
		if err := row.Scan(&out.Order, &out.Name, &discount, &taxes, &names, &infos, &prices, &brands); err != nil {
			return err
		}
		for i, price := range prices {
			out.Quotes = append(out.Quotes, Quote{names[i], infos[i], price, brands[i]})
			sum += price * int64(counts[i])
		}
		out.Customer, out.Amount = r.Customer, total(sum, discount, taxes)
		return nil
	})
}

func (x *exchange) payment() {
	r, out := x.r, x.out
	x.begin()
	x.batch.Queue("pay", r.District, r.Customer, r.Name, r.Amount, r.Now).QueryRow(func(row pgx.Row) error {
		var parts []string
		if err := row.Scan(&out.Customer, &out.Name, &out.Amount, &parts, &out.Notes); err != nil {
			return err
		}
		for i := range out.Addresses {
			p := parts[5*i:]
			out.Addresses[i] = Address{p[0], p[1], p[2], p[3], p[4]}
		}
		return nil
	})
	x.pause()
	x.batch.Queue("total", r.District, r.Amount)
	x.batch.Queue("total", 0, r.Amount)
}

func (x *exchange) orderStatus() {
	r, out := x.r, x.out
	x.batch.Queue("status", r.District, r.Customer, r.Name).QueryRow(func(row pgx.Row) error {
		var c lineColumns
		err := row.Scan(&out.Customer, &out.Name, &out.Amount, &out.Order, &out.Carrier,
			&c.items, &c.warehouses, &c.quantities, &c.amounts, &c.delivered, &c.infos)
		if err != nil {
			return err
		}
		for i, item := range c.items {
			out.Lines = append(out.Lines, Line{item, c.warehouses[i], c.quantities[i], c.amounts[i], c.delivered[i], c.infos[i]})
		}
		return nil
	})
}

// lineColumns is an order's lines, as its row holds them.
type lineColumns struct {
	items, warehouses, quantities []int
	amounts, delivered            []int64
	infos                         []string
}

const auditQuery = `SELECT (SELECT ytd FROM totals WHERE d = 0), ytd, n, sums.* FROM totals t JOIN next_orders USING (d),
	LATERAL (SELECT max(o), count(*) FILTER (WHERE carrier = 0), coalesce(min(o) FILTER (WHERE carrier = 0), 0),
		coalesce(max(o) FILTER (WHERE carrier = 0), 0), sum(line_count), sum(cardinality(items))
		FROM orders WHERE d = t.d) AS sums ORDER BY d`

// Audit also vacuums, so that no round has to.
func (p *Postgres) Audit() (a Audit, err error) {
	ctx := context.Background()
	if _, err := p.admin.Exec(ctx, "VACUUM totals, next_orders, oldest_new, accounts, notes, levels, orders"); err != nil {
		return a, err
	}
	rows, _ := p.admin.Query(ctx, auditQuery) // The rows carry the error.
	districts, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (d DistrictAudit, err error) {
		err = row.Scan(&a.YTD, &d.YTD, &d.NextOrder, &d.LastOrder, &d.New, &d.FirstNew, &d.LastNew, &d.LinesOrdered, &d.Lines)
		return d, err
	})
	copy(a.Districts[:], districts)
	return a, err
}

// Close leaves the server nothing to write later.
func (p *Postgres) Close() error {
	ctx := context.Background()
	_, err := p.admin.Exec(ctx, "CHECKPOINT")
	for _, conn := range p.conns {
		err = errors.Join(err, conn.Close(ctx))
	}
	return errors.Join(err, p.admin.Close(ctx))
}
