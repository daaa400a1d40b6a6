package quictest

import (
	"io"
	"net"
	"testing"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/internal/throughput"
	"github.com/qdisc/qdisc/adapters/packetconn"
	"github.com/qdisc/qdisc/faba"
)

// BenchmarkThroughput downloads over loopback from a bare socket and from wrapped ones in turn, with a client for
// each flow. The rate is paced, but higher than the machine reaches.
func BenchmarkThroughput(b *testing.B) {
	cfg := packetconn.Config{Rate: 100 * qdisc.Gbit, Overhead: 28}
	queue := func() qdisc.Discipline[*packetconn.Packet] {
		q, err := faba.New[*packetconn.Packet](faba.ForPackets())
		require.NoError(b, err)
		return q
	}
	throughput.Compare(b, func(clients int) float64 { return serve(b, listen(b), clients) }, map[string]func(int) float64{
		"NewUDP": func(clients int) float64 {
			conn, err := packetconn.NewUDP(listen(b), queue(), cfg)
			require.NoError(b, err)
			return serve(b, conn, clients)
		},
		"New": func(clients int) float64 {
			conn, err := packetconn.New(listen(b), queue(), cfg)
			require.NoError(b, err)
			return serve(b, conn, clients)
		},
	})
}

// serve returns the bits a second that clients download from socket, which it closes.
func serve(b *testing.B, socket net.PacketConn, clients int) float64 {
	defer socket.Close()
	own, trust := certify(b)
	listener, err := quic.Listen(socket, own, nil)
	require.NoError(b, err)
	defer listener.Close()
	return throughput.OfStreams(clients, time.Second, func() (io.WriteCloser, io.ReadCloser) {
		dialed, err := quic.Dial(b.Context(), listen(b), socket.LocalAddr(), trust, nil)
		require.NoError(b, err)
		accepted, err := listener.Accept(b.Context())
		require.NoError(b, err)
		out, err := accepted.OpenStream()
		require.NoError(b, err)
		_, err = out.Write([]byte{0}) // tells the client of the stream
		require.NoError(b, err)
		in, err := dialed.AcceptStream(b.Context())
		require.NoError(b, err)
		return onlyStream{out, accepted}, onlyStream{in, dialed}
	})
}

// onlyStream closes its connection with it.
type onlyStream struct {
	*quic.Stream
	conn *quic.Conn
}

func (s onlyStream) Close() error { return s.conn.CloseWithError(0, "") }
