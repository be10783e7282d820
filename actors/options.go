package actors

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/engine/settings"
	"github.com/commute/commute/protocol"
)

// Option is a setting for [Open].
type Option = settings.Option

// WithKinds gives the kinds that transactions may use. It can be repeated. A
// kind that is left out keeps its data in the journal.
func WithKinds(kinds ...protocol.AnyKind) Option {
	return func(s *settings.Settings) error {
		for _, k := range kinds {
			kind, err := adt.KindOf(k)
			switch {
			case err != nil:
				return err
			case kind.Name == "":
				return fmt.Errorf("commute: a kind of type %q has an empty name", kind.Type.Name)
			case len(kind.Name) > s.Limits.ID:
				return fmt.Errorf("%w: a kind's name has %d bytes, and the limit is %d", ErrTooLarge, len(kind.Name), s.Limits.ID)
			case strings.HasPrefix(kind.Name, reservedPrefix):
				return fmt.Errorf("commute: kind %q: names that start with %q are the runtime's own", kind.Name, reservedPrefix)
			case s.Kinds[kind.Name] != nil:
				return fmt.Errorf("commute: two kinds are named %q", kind.Name)
			case kind.Type.Err != nil:
				return fmt.Errorf("commute: kind %q: %w", kind.Name, kind.Type.Err)
			}
			s.Kinds[kind.Name] = kind
		}
		return nil
	}
}

const reservedPrefix = "commute."

// WithSystem spawns the runtime's actors in the given system, which Close leaves
// running. Without it, the runtime has a system of its own.
func WithSystem(system *actor.ActorSystem) Option {
	return func(s *settings.Settings) error {
		if system == nil {
			return errors.New("commute: WithSystem was given a nil system")
		}
		s.System = system
		return nil
	}
}

// WithLogger gives the runtime a logger. Without one, it logs nothing.
func WithLogger(logger *slog.Logger) Option {
	return func(s *settings.Settings) error {
		if logger != nil {
			s.Logger = logger
		}
		return nil
	}
}

// WithWaitLimit sets how long one operation may wait for other transactions,
// before its own is rolled back with [ErrWaitLimit]. The default is one minute.
// Deadlocks are found without it.
func WithWaitLimit(limit time.Duration) Option {
	return func(s *settings.Settings) error {
		if limit <= 0 {
			return fmt.Errorf("commute: the wait limit is %v, and must be above zero", limit)
		}
		s.WaitLimit = limit
		return nil
	}
}

// WithKeyExpiry sets how long after its commit a key of [Once] or [Runtime.RunOnce] is
// remembered. The default is 24 hours. Keys already stored keep their own time.
func WithKeyExpiry(expiry time.Duration) Option {
	return func(s *settings.Settings) error {
		if expiry <= 0 {
			return fmt.Errorf("commute: the key expiry is %v, and must be above zero", expiry)
		}
		s.KeyExpiry = expiry
		return nil
	}
}

// WithIdleBytes sets how much data, by its stored size, may stay in memory in
// objects that no transaction is using. The default is 256 MiB. Raise it if the
// objects in constant use hold more, or they are loaded again and again.
func WithIdleBytes(limit int64) Option {
	return func(s *settings.Settings) error {
		if limit <= 0 {
			return fmt.Errorf("commute: WithIdleBytes was given %d, and needs a limit above zero", limit)
		}
		s.IdleBytes = limit
		return nil
	}
}

// WithViewBytes sets how much may be kept in memory for open views, of what others have
// changed since they began. Past it, the oldest view fails with [ErrViewExpired]. The
// default is 256 MiB.
func WithViewBytes(limit int64) Option {
	return func(s *settings.Settings) error {
		if limit <= 0 {
			return fmt.Errorf("commute: WithViewBytes was given %d, and needs a limit above zero", limit)
		}
		s.ViewBytes = limit
		return nil
	}
}

// WithWorkersOnly executes every operation on a worker goroutine, even those
// that their type marks as short. It is slower, and meant for tests.
func WithWorkersOnly() Option {
	return func(s *settings.Settings) error {
		s.WorkersOnly = true
		return nil
	}
}
