package quictest

import (
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/packetconn"
	"github.com/qdisc/qdisc/faba"
)

// BenchmarkThroughput downloads over loopback from a bare socket and from wrapped ones in turn, and reports the
// median ratios. The rate is paced, but higher than the machine reaches.
func BenchmarkThroughput(b *testing.B) {
	cfg := packetconn.Config{Rate: 100 * qdisc.Gbit, Overhead: 28}
	queue := func() qdisc.Discipline[*packetconn.Packet] {
		q, err := faba.New[*packetconn.Packet](faba.ForPackets())
		require.NoError(b, err)
		return q
	}
	for _, clients := range []int{1, 8} {
		b.Run(fmt.Sprint("clients=", clients), func(b *testing.B) {
			var bare, full, plain []float64
			for b.Loop() {
				base := throughput(b, listen(b), clients)
				udp, err := packetconn.NewUDP(listen(b), queue(), cfg)
				require.NoError(b, err)
				conn, err := packetconn.New(listen(b), queue(), cfg)
				require.NoError(b, err)
				bare = append(bare, base)
				full = append(full, throughput(b, udp, clients)/base)
				plain = append(plain, throughput(b, conn, clients)/base)
			}
			b.ReportMetric(median(bare)/1e6, "bare-Mbit/s")
			b.ReportMetric(median(full), "NewUDP/bare")
			b.ReportMetric(median(plain), "New/bare")
		})
	}
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}

// throughput serves 128 MiB from socket, which it closes, and returns the bits a second.
func throughput(b *testing.B, socket net.PacketConn, clients int) float64 {
	const total = 128 << 20
	defer socket.Close()
	own, trust := certify(b)
	listener, err := quic.Listen(socket, own, nil)
	require.NoError(b, err)
	defer listener.Close()

	var all sync.WaitGroup
	chunk, start := make([]byte, 1<<20), time.Now()
	for range clients {
		dialed, err := quic.Dial(b.Context(), listen(b), socket.LocalAddr(), trust, nil)
		require.NoError(b, err)
		accepted, err := listener.Accept(b.Context())
		require.NoError(b, err)
		out, err := accepted.OpenUniStream()
		require.NoError(b, err)
		all.Go(func() {
			defer out.Close()
			for range total / clients / len(chunk) {
				_, _ = out.Write(chunk) // The reader finds out if this fails.
			}
		})
		all.Go(func() {
			if in, err := dialed.AcceptUniStream(b.Context()); assert.NoError(b, err) {
				n, _ := io.Copy(io.Discard, in)
				assert.EqualValues(b, total/clients, n)
			}
			_ = dialed.CloseWithError(0, "")
		})
	}
	all.Wait()
	return 8 * total / time.Since(start).Seconds()
}
