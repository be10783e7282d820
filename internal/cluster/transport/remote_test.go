package transport

import (
	"crypto/tls"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/remote"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/commute/commute/internal/cluster/transport/stream"
)

// patience is a Timeout that a busy machine does not reach.
const patience = 30 * time.Second

func expectError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got the error %v, want one with %q", err, want)
	}
}

func (n node) expectEcho(t *testing.T, address string) *recorder {
	t.Helper()
	r := n.dial(address)
	r.conn.Send([]byte("hello"))
	r.expect(t, "hello")
	return r
}

func TestALargeMessageAndABurstCrossSockets(t *testing.T) {
	alone(t, func() {
		r := start(t, Config{Listen: anyPort, Timeout: patience}).dial(startPeer(t, anyPort, "").address)
		messages := []string{strings.Repeat("0123456789", 1<<20)}
		for i := range 2000 {
			messages = append(messages, strings.Repeat(fmt.Sprintf("%10d", i), 1<<10))
		}
		for _, message := range messages {
			r.conn.Send([]byte(message))
		}
		for _, message := range messages {
			r.expect(t, message)
		}
	})
}

// greet opens a stream as remote's writer does.
func greet(t *testing.T, host string, security credentials.TransportCredentials) (remote.RemotingClient, remote.Remoting_ReceiveClient, error) {
	conn := must(grpc.NewClient(host, grpc.WithTransportCredentials(security), grpc.WithNoProxy()))
	t.Cleanup(func() { _ = conn.Close() })
	client := remote.NewRemotingClient(conn)
	s, err := client.Receive(t.Context())
	if err == nil {
		_ = s.Send(&remote.RemoteMessage{MessageType: &remote.RemoteMessage_ConnectRequest{ConnectRequest: &remote.ConnectRequest{
			ConnectionType: &remote.ConnectRequest_ServerConnection{ServerConnection: &remote.ServerConnection{}},
		}}})
		_, err = s.Recv()
	}
	return client, s, err
}

func TestTLSIsMutual(t *testing.T) {
	alone(t, func() {
		n := start(t, Config{Listen: anyPort, TLS: certified("ours", "ours"), Timeout: patience})
		p := startPeer(t, anyPort, "ours")
		for name, security := range map[string]credentials.TransportCredentials{
			"plaintext":      insecure.NewCredentials(),
			"no certificate": credentials.NewTLS(&tls.Config{RootCAs: certified("ours", "ours").RootCAs}),
			"a foreign one": credentials.NewTLS(&tls.Config{
				RootCAs: certified("ours", "ours").RootCAs,
				GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
					return &certified("theirs", "ours").Certificates[0], nil
				},
			}),
		} {
			if _, _, err := greet(t, p.host, security); err == nil {
				t.Errorf("a client with %s got in", name)
			}
		}
		if _, _, err := greet(t, p.host, credentials.NewTLS(certified("ours", "ours"))); err != nil {
			t.Errorf("a client with a good certificate: %v", err)
		}
		n.expectEcho(t, p.address)
		expectError(t, <-n.dial(startPeer(t, anyPort, "theirs").address).closed, "unknown authority")
	})
}

func TestMalformedCallsHarmNothing(t *testing.T) {
	alone(t, func() {
		n, p := start(t, Config{Listen: anyPort, Timeout: patience}), startPeer(t, anyPort, "")
		r := n.expectEcho(t, p.address)
		client, _, _ := greet(t, p.host, insecure.NewCredentials())
		_, listErr := client.ListProcesses(t.Context(), &remote.ListProcessesRequest{})
		_, diagnosticsErr := client.GetProcessDiagnostics(t.Context(), &remote.GetProcessDiagnosticsRequest{})
		if status.Code(listErr) != codes.Unimplemented || status.Code(diagnosticsErr) != codes.Unimplemented {
			t.Errorf("not refused: %v, %v", listErr, diagnosticsErr)
		}
		_, name, _ := strings.Cut(p.address, "/")
		packet := []string{"commute.network.Packet"}
		for _, batch := range []*remote.MessageBatch{
			{Envelopes: []*remote.MessageEnvelope{{}}},
			{TypeNames: packet, Envelopes: []*remote.MessageEnvelope{{Target: 7, Sender: -3, TypeId: 9, SerializerId: 5}}},
			{TypeNames: packet, Envelopes: []*remote.MessageEnvelope{{MessageData: []byte{0xff}}}},
			{TypeNames: packet, Envelopes: []*remote.MessageEnvelope{{MessageData: must(proto.Marshal(&stream.Packet{From: "?", Source: 1, Target: 2}))}}},
			{TypeNames: []string{"actor.Terminated"}, Targets: []string{name}, Envelopes: []*remote.MessageEnvelope{{}}},
			{TypeNames: []string{"actor.Stop"}, Targets: []string{name, "EndpointSupervisor"}, Envelopes: []*remote.MessageEnvelope{{}, {Target: 1}}},
		} {
			_, s, err := greet(t, p.host, insecure.NewCredentials())
			if err != nil {
				t.Fatal(err)
			}
			_ = s.Send(&remote.RemoteMessage{MessageType: &remote.RemoteMessage_MessageBatch{MessageBatch: batch}})
			_ = s.CloseSend()
			_, _ = s.Recv() // returns once the batch has been dealt with
		}
		r.conn.Send([]byte("still here"))
		r.expect(t, "still here")
	})
}

func TestAPeerDiesAndAnotherTakesItsPort(t *testing.T) {
	alone(t, func() {
		n, p := start(t, Config{Listen: anyPort, Timeout: patience}), startPeer(t, anyPort, "")
		old := n.expectEcho(t, p.address)
		p.kill()
		for range 50 {
			expectError(t, <-n.dial(p.address).closed, "cannot reach "+p.host)
		}
		successor := startPeer(t, p.host, "")
		old.conn.Send([]byte("to the dead"))
		old.expectEnd(t, errReset)
		n.dial(p.address).expectEnd(t, errReset)
		n.expectEcho(t, successor.address)

		// Each failed dial made a writer and a watcher, which must not pile up.
		for began := time.Now(); processes(n.endpoint.system) > 10; time.Sleep(time.Millisecond) {
			if time.Since(began) > patience {
				t.Fatalf("%d actors are left", processes(n.endpoint.system))
			}
		}
	})
}

func processes(system *actor.ActorSystem) (count int) {
	for _, bucket := range system.ProcessRegistry.LocalPIDs.LocalPIDs {
		count += bucket.Count()
	}
	return count
}

func TestASilentHostTimesOut(t *testing.T) {
	alone(t, func() {
		silent := must(net.Listen("tcp", anyPort))
		defer func() { _ = silent.Close() }()
		n := start(t, Config{Listen: anyPort, Timeout: 200 * time.Millisecond})
		n.dial(silent.Addr().String()+"/commute-1").expectEnd(t, stream.ErrTimeout)
	})
}

func TestABusyPortIsNamedAndAClosedOneIsFree(t *testing.T) {
	alone(t, func() {
		busy := must(net.Listen("tcp", anyPort))
		host := busy.Addr().String()
		_, err := Start(Config{Listen: host}, nil)
		expectError(t, err, "cannot listen on "+host)
		_ = busy.Close()

		users := newSystem()
		n := start(t, Config{System: users, Listen: host, Advertise: "localhost:0"})
		if want := strings.Replace(host, "127.0.0.1", "localhost", 1) + "/"; !strings.HasPrefix(n.Address(), want) {
			t.Errorf("the address is %s, want %s...", n.Address(), want)
		}
		if runsRemote(users) {
			t.Error("remote was started on the user's system")
		}
		n.Close()
		_ = must(net.Listen("tcp", host)).Close()
	})
}

func TestTheUsersRemoteIsUsedAndLeftRunning(t *testing.T) {
	alone(t, func() {
		users := newSystem()
		server := remote.NewRemote(users, remote.Configure("127.0.0.1", 0))
		_, err := Start(Config{System: users}, nil)
		expectError(t, err, "start the remote first")
		server.Start()
		defer func() {
			_ = users.Root.StopFuture(users.NewLocalPID("EndpointSupervisor")).Wait()
			server.Shutdown(false)
		}()
		_, err = Start(Config{System: users, Listen: anyPort}, nil)
		expectError(t, err, "leave Listen, Advertise and TLS unset")

		p := startPeer(t, anyPort, "")
		for range 2 {
			n := start(t, Config{System: users, Timeout: patience})
			if !strings.HasPrefix(n.Address(), users.Address()+"/") {
				t.Errorf("%s is not on %s", n.Address(), users.Address())
			}
			users.Root.Stop(n.pid)
			users.Root.Poison(n.pid)
			n.expectEcho(t, p.address)
			n.Close()
		}
	})
}

func TestABadConfigIsRefused(t *testing.T) {
	good := certified("ours", "ours")
	for want, config := range map[string]Config{
		"set Listen":         {},
		"as Listen":          {Listen: "127.0.0.1"},
		"AllowPlaintext":     {Listen: "0.0.0.0:0", Advertise: anyPort},
		"all interfaces":     {Listen: ":0", AllowPlaintext: true},
		"as Advertise":       {Listen: anyPort, Advertise: "localhost"},
		"a host and a port":  {Listen: anyPort, Advertise: "0.0.0.0:1"},
		"negative":           {Listen: anyPort, Timeout: -1},
		"no certificate":     {Listen: anyPort, TLS: &tls.Config{RootCAs: good.RootCAs}},
		"no authority":       {Listen: anyPort, TLS: &tls.Config{Certificates: good.Certificates}},
		"InsecureSkipVerify": {Listen: anyPort, TLS: &tls.Config{Certificates: good.Certificates, RootCAs: good.RootCAs, InsecureSkipVerify: true}},
		"GetConfigForClient": {Listen: anyPort, TLS: &tls.Config{
			Certificates: good.Certificates, RootCAs: good.RootCAs,
			GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return good, nil },
		}},
	} {
		_, err := Start(config, nil)
		expectError(t, err, want)
	}
}
