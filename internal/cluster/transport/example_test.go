package transport_test

import (
	"fmt"
	"log"

	"github.com/commute/commute/internal/cluster/transport"
	"github.com/commute/commute/internal/testing/lossy"
)

type echo struct{ conn *transport.Conn }

func (e echo) Receive(message []byte) { e.conn.Send(message) }
func (echo) Closed(error)             {}

type replies chan []byte

func (r replies) Receive(message []byte) { r <- message }
func (r replies) Closed(error)           { close(r) }

func Example() {
	link := lossy.New(1)
	link.SetFaults(0.2, 0.2, 0.2)
	start := func() *transport.Transport {
		n, err := transport.Start(transport.Config{Medium: link}, func(c *transport.Conn) transport.Handler { return echo{c} })
		if err != nil {
			log.Fatal(err)
		}
		return n
	}
	a, b := start(), start()
	defer a.Close()
	defer b.Close()

	r := make(replies)
	conn := a.Dial(b.Address(), r)
	conn.Send([]byte("once,"))
	conn.Send([]byte("in order"))
	fmt.Printf("%s %s\n", <-r, <-r)
	// Output: once, in order
}
