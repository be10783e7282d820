package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/remote"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/grpclog"
	"google.golang.org/grpc/keepalive"
)

const (
	// batchSize keeps a batch of full packets at half of remote's limit.
	batchSize = 32
	// socketWindow is fixed, since gRPC would otherwise ping for every message to estimate it.
	socketWindow = 4 << 20
)

// starting serializes remote's Start, which writes to a global variable.
var starting sync.Mutex

func newSystem() *actor.ActorSystem {
	return actor.NewActorSystem(
		actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }),
		actor.WithDeadLetterThrottleInterval(time.Millisecond))
}

func runsRemote(system *actor.ActorSystem) bool {
	return system != nil && system.Extensions.Get(new(remote.Remote).ExtensionID()) != nil
}

// borrow uses the remote of the user's actor system.
func borrow(config Config) (endpoint, error) {
	if config.Listen != "" || config.Advertise != "" || config.TLS != nil {
		return endpoint{}, errors.New("the actor system already runs remote, which is used as it is: leave Listen, Advertise and TLS unset")
	}
	host := config.System.Address()
	if _, _, err := net.SplitHostPort(host); err != nil {
		return endpoint{}, fmt.Errorf("the actor system has a remote, but its address %q is not a host:port: start the remote first", host)
	}
	return endpoint{system: config.System, host: host, redial: func(string) {}, stop: func() {}}, nil
}

// listen runs remote on a private actor system, where peers reach only the process of that name.
func listen(config Config, name string, timeout time.Duration, unreachable func(host string, err error)) (endpoint, error) {
	address, err := config.listenAddress()
	if err != nil {
		return endpoint{}, err
	}
	host, port, err := config.advertised()
	if err != nil {
		return endpoint{}, err
	}
	security := insecure.NewCredentials()
	if config.TLS != nil {
		verified, err := mutual(config.TLS)
		if err != nil {
			return endpoint{}, err
		}
		security = confirmed{credentials.NewTLS(verified)}
	}

	door := &gate{TransportCredentials: security, knocked: make(chan struct{}, 1), open: make(chan struct{})}
	system, sockets := newSystem(), newDialer(timeout, unreachable)
	bind := strings.TrimSuffix(address.String(), ":"+strconv.Itoa(address.Port))
	settings := remote.Configure(bind, address.Port,
		remote.WithEndpointWriterBatchSize(batchSize),
		remote.WithEndpointWriterQueueSize(batchSize),
		remote.WithServerOptions(
			grpc.Creds(door),
			grpc.UnaryInterceptor(refuseCall),
			grpc.StreamInterceptor(guard(name)),
			grpc.ConnectionTimeout(timeout),
			grpc.KeepaliveParams(keepalive.ServerParameters{Time: 4 * timeout, Timeout: 4 * timeout}),
			grpc.StaticStreamWindowSize(socketWindow),
			grpc.StaticConnWindowSize(socketWindow),
			grpc.WaitForHandlers(true)),
		remote.WithDialOptions(
			grpc.WithTransportCredentials(security),
			grpc.WithStreamInterceptor(sockets.open),
			grpc.WithDisableServiceConfig(),
			grpc.WithContextDialer(dialTCP)))
	settings.MaxRetryCount = 1
	server := remote.NewRemote(system, settings)
	if err := startRemote(server, system, door, config.GRPCLogger, timeout); err != nil {
		sockets.stop()
		return endpoint{}, fmt.Errorf("cannot listen on %s: %w", config.Listen, err)
	}
	_, bound, _ := system.GetHostPort()
	return endpoint{
		system: system,
		host:   net.JoinHostPort(host, strconv.Itoa(cmp.Or(port, bound))),
		redial: sockets.redial,
		stop: func() {
			sockets.stop()
			server.Shutdown(false) // a graceful one can panic
			_ = system.Root.StopFuture(system.NewLocalPID("EndpointSupervisor")).Wait()
		},
	}, nil
}

// dialTCP keeps gRPC from proxies, and from the other kinds of socket that an address might name.
func dialTCP(ctx context.Context, address string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "tcp", address)
}

// gate holds a server's first connections back.
type gate struct {
	credentials.TransportCredentials
	knocked, open chan struct{}
}

func (g *gate) ServerHandshake(conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	select {
	case g.knocked <- struct{}{}:
	default:
	}
	<-g.open
	return g.TransportCredentials.ServerHandshake(conn)
}

// startRemote returns once the server has taken a connection. Until then, stopping
// it would not free the port. Start replaces gRPC's logger, which is a plain global
// variable, so another can be set only at that moment: the server has logged that
// it listens, and the gate keeps it from doing anything else.
func startRemote(server *remote.Remote, system *actor.ActorSystem, door *gate, logger grpclog.LoggerV2, timeout time.Duration) (err error) {
	starting.Lock()
	defer starting.Unlock()
	defer close(door.open)
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("%v", r)
		}
	}()
	server.Start()
	if conn, err := net.DialTimeout("tcp", system.Address(), timeout); err == nil {
		select {
		case <-door.knocked:
		case <-time.After(timeout):
		}
		_ = conn.Close()
	}
	if logger != nil {
		grpclog.SetLoggerV2(logger)
	}
	return nil
}
