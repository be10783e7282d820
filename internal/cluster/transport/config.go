package transport

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/grpc/grpclog"
)

const defaultTimeout = 3 * time.Second

// Config says how a node reaches its peers.
type Config struct {
	// System is the user's actor system, or nil. If it runs remote, that is used as it is and left
	// running, and Listen, Advertise and TLS must be unset. Otherwise remote runs on a private
	// system, so that no peer can reach the user's actors.
	System *actor.ActorSystem
	// Listen is a host:port. Port 0 picks a free one.
	Listen string
	// Advertise is the host:port that peers dial, if it is not Listen. Port 0 stands for the port
	// of Listen. A Listen on all interfaces needs it.
	Advertise string
	// TLS is always mutual, whatever its ClientAuth says. Clients are verified against ClientCAs and
	// servers against RootCAs. Either stands in for the other; the system's roots never do.
	TLS *tls.Config
	// AllowPlaintext permits listening beyond loopback without TLS.
	AllowPlaintext bool
	// Timeout closes a connection whose peer has acknowledged nothing for so long. Zero means 3 s.
	Timeout time.Duration
	// Logger may be nil.
	Logger *slog.Logger
	// GRPCLogger, if not nil, takes the place of the one that remote installs.
	GRPCLogger grpclog.LoggerV2
	// Medium, if not nil, replaces the sockets. System, Listen, Advertise and TLS are then ignored.
	Medium Medium
}

// A Medium carries messages between actor systems by other means than remote.
type Medium interface {
	// Attach gives a new system an address of the form host:port, and a way to the others.
	Attach(*actor.ActorSystem) (detach func())
}

// listenAddress resolves Listen once, so that the address that is checked is the one that is bound.
func (c Config) listenAddress() (*net.TCPAddr, error) {
	if c.Listen == "" {
		return nil, errors.New(`no address to listen on: set Listen, for example to "127.0.0.1:0"`)
	}
	address, err := net.ResolveTCPAddr("tcp", c.Listen)
	switch {
	case err != nil:
		return nil, fmt.Errorf("cannot use %q as Listen: %w", c.Listen, err)
	case !address.IP.IsLoopback() && c.TLS == nil && !c.AllowPlaintext:
		return nil, fmt.Errorf("refusing to listen on %s, beyond loopback, without TLS: set TLS, or AllowPlaintext on a network that you trust", c.Listen)
	case (address.IP == nil || address.IP.IsUnspecified()) && c.Advertise == "":
		return nil, fmt.Errorf("peers cannot dial %s, which stands for all interfaces: set Advertise", c.Listen)
	}
	return address, nil
}

// advertised returns what peers dial. It keeps a host's name, which its certificate may bear.
func (c Config) advertised() (host string, port int, err error) {
	address := cmp.Or(c.Advertise, c.Listen)
	host, digits, err := net.SplitHostPort(address)
	if err != nil {
		return "", 0, fmt.Errorf("cannot use %q as Advertise: %w", address, err)
	}
	number, portErr := strconv.ParseUint(digits, 10, 16)
	_, hostErr := parseAddress(address + "/" + namePrefix)
	if portErr != nil || hostErr != nil || host == "" || net.ParseIP(host).IsUnspecified() {
		return "", 0, fmt.Errorf("peers cannot dial %q: set Advertise to a host and a port number", address)
	}
	return host, int(number), nil
}

// mutual returns a copy of a TLS configuration under which each side verifies the other.
func mutual(config *tls.Config) (*tls.Config, error) {
	switch {
	case len(config.Certificates) == 0 && (config.GetCertificate == nil || config.GetClientCertificate == nil):
		return nil, errors.New("TLS has no certificate for this node: set Certificates, or both GetCertificate and GetClientCertificate")
	case config.RootCAs == nil && config.ClientCAs == nil:
		return nil, errors.New("TLS names no authority for the peers' certificates: set RootCAs or ClientCAs, since the system's roots are never trusted")
	case config.InsecureSkipVerify:
		return nil, errors.New("TLS must verify the peers: unset InsecureSkipVerify")
	case config.GetConfigForClient != nil:
		return nil, errors.New("TLS must verify every peer alike: unset GetConfigForClient")
	}
	config = config.Clone()
	config.ClientAuth = tls.RequireAndVerifyClientCert
	config.ClientCAs = cmp.Or(config.ClientCAs, config.RootCAs)
	config.RootCAs = cmp.Or(config.RootCAs, config.ClientCAs)
	config.MinVersion = max(config.MinVersion, tls.VersionTLS12)
	return config, nil
}
