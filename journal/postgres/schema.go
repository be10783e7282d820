package postgres

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/commute/commute/journal"
)

//go:embed schema.sql
var schema string

const (
	formatVersion = 2
	// lockClass is the first key of the advisory lock that keeps others out: "comm".
	lockClass = "1668246893"
	lockKey   = `(` + lockClass + `, 'commute_format'::regclass::oid::integer)`
)

// prepare finds the journal, makes or upgrades its tables if need be, and binds all
// later sessions to its schema.
func (h *handle) prepare(ctx context.Context, c *connection, readOnly bool) error {
	name, found, err := h.locate(ctx, c, readOnly)
	if err != nil {
		return err
	}
	h.db.searchPath = pgx.Identifier{name}.Sanitize() + ", pg_temp"
	if err := c.setSearchPath(ctx, h.db.searchPath); err != nil {
		return h.db.explain(err)
	}
	version := 0
	if found {
		var keyed bool // a dump adds the key after the records
		err := c.QueryRow(ctx, `SELECT version, EXISTS (SELECT FROM pg_constraint WHERE conrelid = to_regclass('commute_records') AND contype = 'p')
			FROM commute_format`).Scan(&version, &keyed)
		switch {
		case errors.Is(err, pgx.ErrNoRows), err == nil && !keyed && version <= formatVersion:
			return h.db.explain(errRestoring)
		case err != nil:
			return h.db.explain(fmt.Errorf("reading commute_format: %w", err))
		}
	}
	switch {
	case found && (version < 1 || version > formatVersion):
		return fmt.Errorf("%w: %s has format version %d, and this program reads up to version %d", journal.ErrIncompatible, h.db.name, version, formatVersion)
	case readOnly:
		return nil
	case version < formatVersion:
		if err := h.create(ctx, c, name); err != nil {
			return err
		}
	}
	return h.checkRights(ctx, c)
}

// locate picks the journal's schema. If the URL gives the search path, that is its first
// schema, unless the same path has led to a later one before. Otherwise it is the schema
// that already has a journal, because a path from the role or the server can differ
// between two runtimes, and a schema named "$user" can be created later.
func (h *handle) locate(ctx context.Context, c *connection, readOnly bool) (name string, found bool, err error) {
	var path, journals []string
	err = c.QueryRow(ctx, `SELECT current_schemas(false)::text[],
		ARRAY(SELECT schemaname::text FROM pg_tables WHERE tablename = 'commute_format' ORDER BY 1),
		coalesce((SELECT setting FROM pg_settings WHERE name = 'search_path' AND source IN ('client', 'session') AND setting NOT LIKE '%$user%'), '')`,
	).Scan(&path, &journals, &h.path)
	if err != nil {
		return "", false, h.db.explain(err)
	}
	chosen := h.path != ""
	onPath := slices.IndexFunc(path, func(name string) bool { return slices.Contains(journals, name) })
	switch {
	case onPath == 0 || onPath > 0 && (!chosen || h.ledTo(ctx, c, path[onPath])):
		return path[onPath], true, nil
	case len(journals) > 0 && (!chosen || len(path) == 0):
		err = fmt.Errorf("it has a journal in the schema %q, which is not among those of the search path that the role %q may use (%s): "+
			"grant USAGE on it and add search_path=%[1]s to the URL, or name another schema there to start a second journal",
			journals[0], h.db.config.User, strings.Join(path, ", "))
	case readOnly:
		err = fmt.Errorf("it holds no journal: %w", fs.ErrNotExist)
	case len(path) == 0:
		err = fmt.Errorf("the search path has no schema on which the role %q has the right USAGE: create one, or grant that", h.db.config.User)
	default:
		if onPath > 0 {
			h.alarm(slog.LevelWarn, fmt.Sprintf("commute: starting a second journal in the schema %q, which the URL's search_path puts before %q", path[0], path[onPath]))
		}
		return path[0], false, nil
	}
	return "", false, h.db.explain(err)
}

// ledTo reports whether the journal in a schema has been opened by this search path.
func (h *handle) ledTo(ctx context.Context, c *connection, schema string) (before bool) {
	// Format 1 has no such column, and another role's journal may be closed to this one.
	if c.PgConn().TxStatus() == 'I' {
		_ = c.QueryRow(ctx, `SELECT $1 = ANY (paths) FROM `+pgx.Identifier{schema, "commute_format"}.Sanitize(), h.path).Scan(&before)
	}
	return before
}

// create is one message and one transaction, so a node that freezes holds nobody up,
// and a crash leaves the tables as they were.
func (h *handle) create(ctx context.Context, c *connection, name string) error {
	err := c.PgConn().Exec(ctx, `SET LOCAL lock_timeout = 0;
		SELECT pg_advisory_xact_lock(`+lockClass+` + 1, oid::integer) FROM pg_namespace WHERE nspname = current_schema();
		DO $do$ BEGIN
			IF EXISTS (SELECT FROM pg_tables WHERE schemaname = current_schema() AND tablename = 'commute_format') THEN
				IF EXISTS (SELECT FROM commute_format WHERE version <> 1) THEN
					RETURN;
				END IF;
				SET LOCAL lock_timeout = '`+lockGrace.String()+`';
				PERFORM pg_advisory_xact_lock`+lockKey+`;
			ELSIF `+strconv.FormatBool(h.path == "")+` THEN -- Another role may be making the database's journal in its own schema.
				PERFORM pg_advisory_xact_lock(`+lockClass+` + 1, 0);
				IF EXISTS (SELECT FROM pg_tables WHERE tablename = 'commute_format') THEN
					RAISE 'another role has just made a journal in another schema: name the one to use with search_path in the URL';
				END IF;
			END IF;
			EXECUTE $schema$`+schema+`$schema$;
		END $do$`).Close()
	switch code(err) {
	case codeLockBusy:
		return fmt.Errorf("%w: %w: %s has format version 1, and cannot be upgraded to version %d while it is open: "+
			"stop every runtime and backup of the first release", journal.ErrIncompatible, journal.ErrInUse, h.db.name, formatVersion)
	case codeNoRight:
		err = fmt.Errorf("making the tables takes CREATE on the schema %q, and upgrading them also takes their ownership: %w", name, err)
	}
	return h.db.explain(err)
}

func (h *handle) checkRights(ctx context.Context, c *connection) error {
	var missing []string
	err := c.QueryRow(ctx, `SELECT ARRAY(
		SELECT concat(needed, ' ON ', name) FROM unnest($1::text[]) name, unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) needed
		WHERE NOT has_table_privilege(name, needed) AND (name, needed) NOT IN (
			('commute_format', 'INSERT'), ('commute_format', 'DELETE'), ('commute_kinds', 'UPDATE'), ('commute_kinds', 'DELETE'), ('commute_records', 'UPDATE'))
		UNION ALL SELECT 'USAGE ON commute_epoch' WHERE NOT has_sequence_privilege('commute_epoch', 'USAGE, UPDATE'))`,
		[]string{"commute_format", "commute_kinds", "commute_records", "commute_writers", "commute_heartbeats", "commute_writes", "commute_epochs", "commute_members"},
	).Scan(&missing)
	if len(missing) > 0 {
		err = fmt.Errorf("the role %q lacks rights: grant it %s", h.db.config.User, strings.Join(missing, ", "))
	}
	return h.db.explain(err)
}
