package tpcc

import (
	"context"
	_ "embed"
	"errors"

	"github.com/jackc/pgx/v5"
)

//go:embed postgres.sql
var schema string

// OpenPostgres loads a warehouse into an empty database. It changes the server's settings.
func OpenPostgres(url string, s Scale) (*Postgres, error) {
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return nil, err
	}
	if err := loadPostgres(ctx, conn, populate(s)); err != nil {
		return nil, errors.Join(err, conn.Close(ctx))
	}
	return &Postgres{url: url, admin: conn}, nil
}

func loadPostgres(ctx context.Context, conn *pgx.Conn, p *population) error {
	for _, sql := range []string{
		schema,
		// A timed checkpoint would fall in another system's turn.
		"ALTER SYSTEM SET checkpoint_timeout = '1d'", "ALTER SYSTEM SET max_wal_size = '8GB'",
		"ALTER SYSTEM SET log_min_messages = fatal", "ALTER SYSTEM SET plan_cache_mode = force_generic_plan",
		"ALTER SYSTEM SET enable_seqscan = off", "ALTER SYSTEM SET jit = off", "SELECT pg_reload_conf()",
	} {
		if _, err := conn.Exec(ctx, sql); err != nil {
			return err
		}
	}
	for name, rows := range p.sqlRows() {
		described, err := conn.Prepare(ctx, "", "SELECT * FROM "+name)
		if err != nil {
			return err
		}
		var columns []string
		for _, f := range described.Fields {
			columns = append(columns, f.Name)
		}
		if _, err := conn.CopyFrom(ctx, pgx.Identifier{name}, columns, pgx.CopyFromRows(rows)); err != nil {
			return err
		}
		if _, err := conn.Exec(ctx, "VACUUM ANALYZE "+name); err != nil {
			return err
		}
	}
	return nil
}

func (a Address) parts() []string { return []string{a.Street1, a.Street2, a.City, a.State, a.Zip} }

func (p *population) sqlRows() map[string][][]any {
	tables := map[string][][]any{}
	add := func(table string, values ...any) { tables[table] = append(tables[table], values) }
	for d, s := range p.sites {
		add("sites", d, s.Name, s.Address.parts(), s.Tax)
		add("totals", d, p.startYTD(d))
	}
	for i, it := range p.items {
		l := p.levels[i]
		add("products", i+1, it.Name, it.Data, it.Image, it.Price, p.texts[i].Data, p.texts[i].Info[:])
		add("levels", i+1, l.Quantity, l.YTD, l.Orders, l.Remote)
	}
	for i, in := range p.districts {
		d := i + 1
		add("next_orders", d, p.Customers+1)
		add("oldest_new", d, p.firstNew())
		for n, c := range in.customers {
			who, a, h, o := c.Profile, c.Account, in.history[n], in.orders[n]
			add("profiles", d, n+1, who.First, who.Middle, who.Last, who.Phone, who.Credit, who.Address.parts(), who.Since, who.Limit, who.Discount)
			add("accounts", d, n+1, a.Balance, a.YTD, a.Payments, a.Deliveries)
			add("notes", d, n+1, c.Notes)
			add("history", d, h.Customer, h.Date, h.Amount, h.Data)
			var k lineColumns
			for _, l := range o.lines {
				k = lineColumns{
					append(k.items, l.Item), append(k.warehouses, l.Warehouse), append(k.quantities, l.Quantity),
					append(k.amounts, l.Amount), append(k.delivered, l.Delivered), append(k.infos, l.Info),
				}
			}
			add("orders", d, n+1, o.Customer, o.Carrier, o.LineCount, o.Date, o.AllLocal,
				k.items, k.warehouses, k.quantities, k.amounts, k.delivered, k.infos)
		}
	}
	return tables
}
