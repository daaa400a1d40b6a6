package tcptest

import (
	"net"
	"testing"

	"golang.org/x/net/nettest"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/stream"
	"github.com/qdisc/qdisc/tenants"
)

func TestConn(t *testing.T) {
	for limit, cfg := range map[string]stream.Config{
		"unlimited": {},
		"link":      {Rate: 40 * qdisc.Mbit},
		"ceiling":   {Default: tenants.Plan{Max: 40 * qdisc.Mbit}},
	} {
		for _, transport := range []string{"tcp", "pipe"} {
			t.Run(limit+"/"+transport, func(t *testing.T) {
				t.Parallel()
				nettest.TestConn(t, func() (c1, c2 net.Conn, stop func(), err error) {
					if transport == "tcp" {
						c1, c2 = newLoopback(t).connect(unwrapped, "")
					} else {
						c1, c2 = net.Pipe()
					}
					up, down := newLink(t, cfg), newLink(t, cfg)
					c1, c2 = up.ReadConn(down.Conn(c1, "alice"), "alice"), down.Conn(up.ReadConn(c2, "bob"), "bob")
					return c1, c2, func() {
						c1.Close()
						c2.Close()
					}, nil
				})
			})
		}
	}
}
