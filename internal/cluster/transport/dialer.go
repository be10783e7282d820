package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/remote"
	"google.golang.org/grpc"
)

// A dialer opens the gRPC streams of remote's writers, and can end them. A writer that fails to
// connect sleeps for two seconds, through a Close too, and tells nobody why. So each is told that
// it has connected, and a failure comes as a stream that breaks after its first batch.
type dialer struct {
	ctx         context.Context
	stop        context.CancelFunc
	timeout     time.Duration
	unreachable func(host string, err error)
	sockets     sync.Map // host to *socket
}

func newDialer(timeout time.Duration, unreachable func(host string, err error)) *dialer {
	ctx, stop := context.WithCancel(context.Background())
	return &dialer{ctx: ctx, stop: stop, timeout: timeout, unreachable: unreachable}
}

// redial ends the stream to a host, lest TCP's own backoff outlast an outage. The next packet opens
// a new one.
func (d *dialer) redial(host string) {
	if s, ok := d.sockets.Load(host); ok {
		s.(*socket).cancel()
	}
}

func (d *dialer) open(_ context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, streamer grpc.Streamer, options ...grpc.CallOption) (grpc.ClientStream, error) {
	ctx, cancel := context.WithCancel(d.ctx)
	s := &socket{dialer: d, host: conn.Target(), cancel: cancel, used: make(signal, 1)}
	s.timer = time.AfterFunc(d.timeout, cancel)
	s.ClientStream, s.err = streamer(ctx, desc, conn, method, options...)
	return s, nil
}

// A socket is the stream of one writer, which sends a request to connect, receives the response,
// and from then on sends batches while another goroutine waits in RecvMsg for the end.
type socket struct {
	grpc.ClientStream // nil if it could not be opened

	dialer  *dialer
	host    string
	cancel  context.CancelFunc
	timer   *time.Timer
	err     error // why it did not connect
	greeted bool
	used    signal
}

// SendMsg leaves errors to RecvMsg. A writer that got one here would stop, yet remain the
// destination of all that is sent to its host.
func (s *socket) SendMsg(m any) error {
	if s.err == nil {
		_ = s.ClientStream.SendMsg(m)
	}
	if s.greeted {
		s.used.raise()
	}
	return nil
}

func (s *socket) RecvMsg(m any) error {
	if !s.greeted {
		s.greet(m.(*remote.RemoteMessage))
		return nil
	}
	if s.err == nil {
		_ = s.ClientStream.RecvMsg(m) // whatever comes means the end
	}
	s.cancel()
	s.dialer.sockets.CompareAndDelete(s.host, s)
	// Report the end only once the writer has sent a batch. Before that it has yet to announce its
	// connection, and the announcement would make remote treat the dead endpoint as live.
	select {
	case <-s.used:
	case <-s.dialer.ctx.Done():
	}
	if s.dialer.ctx.Err() != nil {
		return io.EOF // the one error upon which remote does nothing
	}
	return errors.New("the stream has ended")
}

func (s *socket) greet(response *remote.RemoteMessage) {
	if s.err == nil {
		s.err = s.ClientStream.RecvMsg(response)
	}
	inTime := s.timer.Stop()
	s.greeted = true
	response.MessageType = &remote.RemoteMessage_ConnectResponse{ConnectResponse: &remote.ConnectResponse{}}
	if s.err == nil {
		s.dialer.sockets.Store(s.host, s)
	} else if inTime {
		// A late failure says nothing about the connections that were dialled since.
		s.dialer.unreachable(s.host, fmt.Errorf("cannot reach %s: %w", s.host, s.err))
	}
}

// CloseSend needs to send nothing, since the writer closes the whole connection next.
func (s *socket) CloseSend() error { return nil }
