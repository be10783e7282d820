package transport

import (
	"context"

	"github.com/asynkron/protoactor-go/remote"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/commute/commute/internal/cluster/transport/stream"
)

// refuseCall intercepts remote's unary calls, ListProcesses and GetProcessDiagnostics, which panic.
func refuseCall(_ context.Context, _ any, info *grpc.UnaryServerInfo, _ grpc.UnaryHandler) (any, error) {
	return nil, status.Errorf(codes.Unimplemented, "%s is not served", info.FullMethod)
}

// guard wraps remote's stream reader, which checks no index and delivers any message to any actor.
func guard(name string) grpc.StreamServerInterceptor {
	return func(server any, s grpc.ServerStream, _ *grpc.StreamServerInfo, handler grpc.StreamHandler) (err error) {
		defer func() {
			if r := recover(); r != nil {
				err = status.Errorf(codes.Internal, "cannot read the batch: %v", r)
			}
		}()
		return handler(server, guardedStream{s, name})
	}
}

type guardedStream struct {
	grpc.ServerStream
	name string
}

// RecvMsg lets only packets through, and all to one process. That includes those meant for an
// earlier node on this port, so that their senders hear that it is gone.
func (s guardedStream) RecvMsg(m any) error {
	if err := s.ServerStream.RecvMsg(m); err != nil {
		return err
	}
	batch := m.(*remote.RemoteMessage).GetMessageBatch()
	if batch == nil {
		return nil
	}
	if len(batch.TypeNames) != 1 || batch.TypeNames[0] != string(proto.MessageName((*stream.Packet)(nil))) {
		return status.Error(codes.InvalidArgument, "this node takes only commute's packets")
	}
	batch.Targets = append(batch.Targets[:0], s.name)
	for _, envelope := range batch.Envelopes {
		*envelope = remote.MessageEnvelope{MessageData: envelope.MessageData}
	}
	return nil
}
