package network

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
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
func borrow(config Config) (carrier, error) {
	if config.Listen != "" || config.Advertise != "" || config.TLS != nil {
		return carrier{}, errors.New("the actor system already runs remote, which is used as it is: leave Listen, Advertise and TLS unset")
	}
	host := config.System.Address()
	if _, _, err := net.SplitHostPort(host); err != nil {
		return carrier{}, fmt.Errorf("the actor system has a remote, but its address %q is not a host:port: start the remote first", host)
	}
	return carrier{system: config.System, host: host, redial: func(string) {}, stop: func() {}}, nil
}

// listen runs remote on a private actor system, where peers reach only the process of that name.
func listen(config Config, name string, timeout time.Duration, unreachable func(host string, err error)) (carrier, error) {
	address, err := config.listenAddress()
	if err != nil {
		return carrier{}, err
	}
	host, port, err := config.advertised()
	if err != nil {
		return carrier{}, err
	}
	security := insecure.NewCredentials()
	if config.TLS != nil {
		verified, err := mutual(config.TLS)
		if err != nil {
			return carrier{}, err
		}
		security = confirmed{credentials.NewTLS(verified)}
	}

	system, sockets := newSystem(), newDialer(timeout, unreachable)
	bind := strings.TrimSuffix(address.String(), ":"+strconv.Itoa(address.Port))
	settings := remote.Configure(bind, address.Port,
		remote.WithEndpointWriterBatchSize(batchSize),
		remote.WithEndpointWriterQueueSize(batchSize),
		remote.WithServerOptions(
			grpc.Creds(security),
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
	if err := startRemote(server); err != nil {
		sockets.stop()
		return carrier{}, fmt.Errorf("cannot listen on %s: %w", config.Listen, err)
	}
	awaitServing(system.Address(), timeout)
	_, bound, _ := system.GetHostPort()
	return carrier{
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

func startRemote(server *remote.Remote) (err error) {
	starting.Lock()
	defer starting.Unlock()
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("%v", r)
		}
	}()
	server.Start()
	return nil
}

// awaitServing returns once the server has taken a connection and hung up. Until it has taken
// over its listener, stopping it would not free the port.
func awaitServing(address string, timeout time.Duration) {
	conn, err := net.DialTimeout("tcp", address, timeout)
	if err != nil {
		return
	}
	_ = conn.SetDeadline(time.Now().Add(timeout))
	_ = conn.(*net.TCPConn).CloseWrite()
	_, _ = io.Copy(io.Discard, conn)
	_ = conn.Close()
}
