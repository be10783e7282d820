package transport

import (
	"bytes"
	"context"
	"io"
	"net"

	"google.golang.org/grpc/credentials"
)

// confirmed ends a client's handshake only when the server has sent something, which a gRPC server
// does unasked. Under TLS 1.3 a client is done before its certificate is judged, and if it then
// wrote first it would often report a broken pipe instead of the server's reason.
type confirmed struct {
	credentials.TransportCredentials
}

func (c confirmed) ClientHandshake(ctx context.Context, authority string, raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	conn, info, err := c.TransportCredentials.ClientHandshake(ctx, authority, raw)
	if err != nil {
		return nil, nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = raw.Close() })()
	first := make([]byte, 1)
	if _, err := io.ReadFull(conn, first); err != nil {
		_ = raw.Close()
		return nil, nil, err
	}
	return rewound{conn, io.MultiReader(bytes.NewReader(first), conn)}, info, nil
}

func (c confirmed) Clone() credentials.TransportCredentials {
	return confirmed{c.TransportCredentials.Clone()}
}

// rewound is a connection that gives again what was read from it.
type rewound struct {
	net.Conn
	reader io.Reader
}

func (r rewound) Read(p []byte) (int, error) { return r.reader.Read(p) }
