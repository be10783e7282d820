package cluster_test

import (
	"context"
	"io"
	"log"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/grpclog"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/actors/cluster"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal/postgres"
)

func hostWithItsOwnGRPC(url string) {
	ctx, logger := context.Background(), grpclog.NewLoggerV2(os.Stdout, io.Discard, io.Discard)
	rt, err := actors.Open(ctx, postgres.URL(url),
		cluster.Join(cluster.Config{Listen: "127.0.0.1:0", GRPCLogger: logger}))
	if err != nil {
		log.Fatal(err)
	}
	server := grpc.NewServer() // only now

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	go func() { _ = server.Serve(listener) }()
	grpclog.Info("the host's own line")
	server.GracefulStop()
	if err := rt.Close(); err != nil {
		log.Fatal(err)
	}
}

func TestP12TheHostKeepsItsGRPCLogger(t *testing.T) {
	t.Parallel()
	f := newFleet(t, pgtest.URL(t))
	f.join(setup{})
	host := exec.CommandContext(t.Context(), os.Args[0], f.url)
	host.Env = append(os.Environ(), roleVariable+"=logger")
	if out, err := host.CombinedOutput(); err != nil || !strings.Contains(string(out), "the host's own line") {
		t.Errorf("%v\n%s", err, out)
	}
}
