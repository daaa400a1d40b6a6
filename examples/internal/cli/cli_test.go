package cli

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/qdisc/qdisc/faba"
)

func TestPacketQueueIsForPackets(t *testing.T) {
	assert.Equal(t, faba.Config{LimitBytes: 32 << 20, Target: 10 * time.Millisecond, Express: true}, faba.ForPackets(),
		"change PacketQueue, %q, to match", PacketQueue)
}

// CheckServer only compares addresses: nothing is sent to these.
func TestCheckServer(t *testing.T) {
	for _, c := range []struct{ listen, server, want string }{
		{"127.0.0.1:80", "127.0.0.1:81", ""},
		{"127.0.0.1:80", "127.0.0.2:80", ""},
		{"127.0.0.1:80", "[::ffff:127.0.0.1]:80", "the proxy itself"},
		{"[::]:80", "127.0.0.2:80", "the proxy itself"},
		{"0.0.0.0:80", "127.0.0.1:80", "the proxy itself"},
		{"127.0.0.1:80", "127.0.0.1:0", "want a host and a port"},
		{"127.0.0.1:80", "0.0.0.0:81", "want a host and a port"},
	} {
		err := CheckServer("proxy", c.server, netip.MustParseAddrPort(c.listen), netip.MustParseAddrPort(c.server))
		if c.want == "" {
			assert.NoError(t, err, c)
		} else {
			assert.ErrorContains(t, err, c.want, c)
		}
	}
}
