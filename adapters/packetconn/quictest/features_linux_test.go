package quictest

import (
	"context"
	"net"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/quic-go/quic-go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/packetconn"
	"github.com/qdisc/qdisc/spec"
)

// spy notes what quic-go offers to a discipline.
type spy struct {
	qdisc.Discipline[*packetconn.Packet]
	largest, ecnCapable atomic.Int64
}

func (s *spy) Enqueue(p *packetconn.Packet, meta qdisc.Meta) qdisc.Verdict {
	s.largest.Store(max(s.largest.Load(), int64(meta.Size)))
	if meta.TOS.ECN() != qdisc.NotECT {
		s.ecnCapable.Add(1)
	}
	return s.Discipline.Enqueue(p, meta)
}

// connected lets quic-go use a connected socket, which hears only the address that it dialed.
type connected struct {
	net.PacketConn
	udp *net.UDPConn
}

func (c connected) WriteTo(b []byte, _ net.Addr) (int, error) { return c.udp.Write(b) }
func (c connected) SetReadBuffer(n int) error                 { return c.udp.SetReadBuffer(n) }
func (c connected) SetWriteBuffer(n int) error                { return c.udp.SetWriteBuffer(n) }
func (c connected) SyscallConn() (syscall.RawConn, error)     { return c.udp.SyscallConn() }

func TestQUICKeepsItsFeaturesOnAWildcardSocket(t *testing.T) {
	for _, network := range []string{"udp4", "udp"} {
		socket, err := net.ListenUDP(network, nil)
		require.NoError(t, err)
		q, err := spec.New[*packetconn.Packet]("fqcodel")
		require.NoError(t, err)
		seen := &spy{Discipline: q}
		conn, err := packetconn.NewUDP(socket, seen, packetconn.Config{Rate: 100 * qdisc.Mbit, Overhead: 28})
		require.NoError(t, err)
		defer conn.Close()
		own, trust := certify(t)
		listener, err := quic.Listen(conn, own, nil)
		require.NoError(t, err)
		defer listener.Close()

		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		second := &net.UDPAddr{IP: net.IPv4(127, 0, 0, 2), Port: socket.LocalAddr().(*net.UDPAddr).Port}
		client, err := net.DialUDP("udp4", nil, second)
		require.NoError(t, err)
		defer client.Close()
		dialed, err := quic.Dial(ctx, connected{client, client}, second, trust, nil)
		require.NoError(t, err, "the reply must come from the address that was dialed")
		accepted, err := listener.Accept(ctx)
		require.NoError(t, err)

		data := randomBytes(1 << 20)
		for seen.largest.Load() <= 1300 || seen.ecnCapable.Load() == 0 { // A probe goes out only every few round trips.
			require.True(t, download(ctx, t, accepted, dialed, data, new(atomic.Int64)), "waiting for ECN and a path MTU probe")
		}
		require.True(t, download(ctx, t, accepted, dialed, data, new(atomic.Int64)))
		assert.True(t, accepted.ConnectionState().GSO, "segmentation offload")
		assert.Less(t, seen.largest.Load(), int64(1500), "a write is cut into its segments")
		assert.Greater(t, conn.Stats().Dequeued.Bytes, uint64(len(data)), "nothing passes the queue")
		require.NoError(t, dialed.CloseWithError(0, ""))
	}
}
