package postgres

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// database makes sessions with one database, and words its errors.
type database struct {
	config *pgx.ConnConfig
	name   string
	// hosts has the ways to reach each server that the URL names, such as with TLS and
	// without. primary is the one that last was.
	hosts   [][]*pgconn.FallbackConfig
	primary atomic.Int32
	// current is the server of the last session, and former has the ids of those that have a successor.
	current  atomic.Pointer[server]
	former   sync.Map
	lookouts []*lookout
	looking  chan struct{} // see takeTurn
	// searchPath is the URL's, or empty, until Open has found the journal's schema.
	searchPath string
	// attach, if set, ends the setting up of each session.
	attach atomic.Pointer[work]
	// poolerTried says that a pooler in between was found to keep sessions apart.
	poolerTried atomic.Bool

	// breaks counts broken connections. Those made before one are suspect too.
	breaks atomic.Uint64
	// misses counts connections that could not be made. Those made before one may
	// be sound and irreplaceable, as when the server is full, so they are kept.
	misses atomic.Uint64

	// closing ends when the runtime begins to close, and abandoned when a call has stalled after that.
	closing, abandoned context.Context
	hurry, abandon     context.CancelFunc
}

func parse(dsn string) (*database, error) {
	// No part of a malformed URL is quoted, since any part may be the password.
	const malformed = "commute: the PostgreSQL URL is malformed"
	if strings.HasPrefix(dsn, "postgres://") || strings.HasPrefix(dsn, "postgresql://") {
		_, rest, _ := strings.Cut(dsn, "://")
		if at := strings.LastIndex(rest, "@"); at >= 0 && strings.ContainsAny(rest[:at], "@/?#") {
			return nil, errors.New(malformed + ": percent-encode each @ but the one before the host, and any /, ? or # in the password")
		}
	}
	config, err := pgx.ParseConfig(dsn)
	if file, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("commute: reading a file that the PostgreSQL URL names: %w", file)
	} else if err != nil {
		return nil, errors.New(malformed + ": want postgres://user:password@host:port/database, with valid options")
	}
	// An empty value takes the next pair for its own, and errors quote these three.
	if strings.Contains(config.Host+config.User+config.Database, "password=") {
		return nil, errors.New(malformed + ": the password has run into the host, the user or the database")
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectLimit
	}
	const statements = 64 // more than a session prepares
	config.DefaultQueryExecMode, config.StatementCacheCapacity = pgx.QueryExecModeCacheStatement, statements
	config.ValidateConnect = nil // inspect asks for a primary, whatever target_session_attrs says
	d := &database{config: config, searchPath: config.RuntimeParams["search_path"]}
	// A pooler refuses most settings at the start of a connection, and the server refuses pgxpool's.
	maps.DeleteFunc(config.RuntimeParams, func(name, _ string) bool {
		return name == "search_path" || settings[name] != "" || strings.HasPrefix(name, "pool_")
	})
	var addresses []string
	for _, way := range append([]*pgconn.FallbackConfig{{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}}, config.Fallbacks...) {
		if !slices.Contains(addresses, address(way)) {
			addresses, d.hosts = append(addresses, address(way)), append(d.hosts, nil)
		}
		i := slices.Index(addresses, address(way))
		d.hosts[i] = append(d.hosts[i], way)
	}
	d.name = fmt.Sprintf("PostgreSQL database %q at %s", config.Database, strings.Join(addresses, ", "))
	d.closing, d.hurry = context.WithCancel(context.Background())
	d.abandoned, d.abandon = context.WithCancel(context.Background())
	return d, nil
}

func address(way *pgconn.FallbackConfig) string {
	return net.JoinHostPort(way.Host, strconv.Itoa(int(way.Port)))
}
