package cluster

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"time"

	"google.golang.org/grpc/grpclog"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/cluster/node"
	"github.com/commute/commute/internal/cluster/transport"
	"github.com/commute/commute/internal/engine/settings"
)

// ErrUnreachable means that a transaction was rolled back, or a node could not
// join, because another node stayed a member but could not be reached. Run does
// not try again.
var ErrUnreachable = node.ErrUnreachable

// Config says how the other nodes reach this one.
//
// If the system of actors.WithSystem already runs remote or a Proto.Actor
// cluster, the node uses that as it is. Listen, Advertise and TLS must then be
// left unset.
type Config struct {
	// Listen is a host and port. Port 0 picks a free one.
	Listen string
	// Advertise is the host and port that the others dial, if not Listen's.
	Advertise string
	// TLS has the node's certificate, and the authority of the others' in RootCAs.
	// Both ends of each connection are verified.
	TLS *tls.Config
	// AllowPlaintext lets a node listen beyond loopback with no TLS. Anyone who
	// can reach its port can then read and change its objects.
	AllowPlaintext bool
	// Lease is how long a silent node stays a member. The default is 4 seconds,
	// and the least is half a second. Give every node the same.
	Lease time.Duration
	// GRPCLogger becomes gRPC's logger, for the whole process. Listening always
	// replaces that, by default with one that discards. gRPC does not guard its
	// logger, so open the runtime before the program's own use of gRPC begins.
	GRPCLogger grpclog.LoggerV2
}

const leastLease = 500 * time.Millisecond

// Join makes the runtime one node of all that share its store. Open returns once
// the node has reached the others and taken its share of the objects.
func Join(config Config) actors.Option {
	return func(s *settings.Settings) error {
		switch {
		case s.Join != nil:
			return errors.New("commute: cluster.Join was given twice")
		case config.Lease != 0 && config.Lease < leastLease:
			return fmt.Errorf("commute: the lease is %v, and must be at least %v", config.Lease, leastLease)
		}
		s.Join = func(ctx context.Context, local settings.Local) (settings.Node, error) {
			return node.Join(ctx, local, node.Config{Lease: config.Lease, Network: transport.Config{
				Listen: config.Listen, Advertise: config.Advertise, TLS: config.TLS, AllowPlaintext: config.AllowPlaintext,
				GRPCLogger: config.GRPCLogger,
			}})
		}
		return nil
	}
}
