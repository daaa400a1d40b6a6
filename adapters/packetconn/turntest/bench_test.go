package turntest

import (
	"context"
	"encoding/binary"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/packetconn"
	"github.com/qdisc/qdisc/faba"
	"github.com/qdisc/qdisc/spec"
)

// send spreads a rate over some allocations until ctx is done, and returns the packets sent. Each carries the
// time since epoch.
func send(ctx context.Context, epoch time.Time, rate qdisc.Rate, to net.Addr, from ...net.PacketConn) (sent int) {
	gap := 8 * size * time.Second / time.Duration(rate)
	tick := time.NewTicker(max(gap, time.Millisecond))
	defer tick.Stop()
	for payload, start := make([]byte, size), time.Now(); ctx.Err() == nil; <-tick.C {
		for ; time.Duration(sent)*gap < time.Since(start); sent++ {
			binary.BigEndian.PutUint64(payload, uint64(time.Since(epoch)))
			_, _ = from[sent%len(from)].WriteTo(payload, to) // A failure counts as a loss.
		}
	}
	return sent
}

type outcome struct {
	loss   float64
	delays []time.Duration // from client to peer, in order of length
}

// run has one user offer 1.5 times the link's rate over 10 allocations, and four others 5% each. All the while,
// a fifth makes allocations and closes them. It returns what became of the four's packets.
func run(t testing.TB, q qdisc.Discipline[*packetconn.Packet], share func(uint64) packetconn.Share) (o outcome) {
	const rate, length = 20 * qdisc.Mbit, 5 * time.Second
	s, sink, peer, epoch := newServer(t, q, packetconn.Config{Rate: rate, Overhead: overhead}, share), listen(t), listen(t), time.Now()
	heavy, modest := s.users(t, sink.LocalAddr(), peer.LocalAddr())

	var senders, receiver sync.WaitGroup
	receiver.Go(func() {
		buf := make([]byte, size)
		for n, err := peer.Read(buf); err == nil && n == size; n, err = peer.Read(buf) {
			o.delays = append(o.delays, time.Since(epoch)-time.Duration(binary.BigEndian.Uint64(buf)))
		}
	})
	ctx, cancel := context.WithTimeout(t.Context(), length)
	defer cancel()
	var sent int
	senders.Go(func() { send(ctx, epoch, rate*3/2, sink.LocalAddr(), heavy...) })
	senders.Go(func() { sent = send(ctx, epoch, rate/5, peer.LocalAddr(), modest...) })
	for ; ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
		s.sendOnce(t, sink.LocalAddr())
	}
	senders.Wait()

	s.allocate(t, "last", sink.LocalAddr()) // The server answers once it has read all that came before.
	require.Eventually(t, func() bool { return s.link.Stats().Backlog.Packets == 0 }, patience, time.Millisecond)
	require.NoError(t, s.link.Drain(t.Context()))
	_, err := peer.WriteTo(nil, peer.LocalAddr()) // ends the receiver
	require.NoError(t, err)
	receiver.Wait()
	slices.Sort(o.delays)
	o.loss = 1 - float64(len(o.delays))/float64(sent)
	return o
}

// BenchmarkModestUsers reports their loss and their delay from client to peer, on a link of 20 Mbit/s.
func BenchmarkModestUsers(b *testing.B) {
	type queue = qdisc.Discipline[*packetconn.Packet]
	fromLine := func(line string) func() (queue, error) {
		return func() (queue, error) { return spec.New[*packetconn.Packet](line) }
	}
	for _, c := range []struct {
		name  string
		build func() (queue, error)
		share func(uint64) packetconn.Share
	}{
		{"drop-tail", fromLine("fifo limit 100"), byFlow},
		{"faba", func() (queue, error) { return faba.New[*packetconn.Packet](faba.ForPackets()) }, byFlow},
		{"fqcodel", fromLine("fqcodel"), byFlow},
		{"tenants", fromLine("tenants"), byClass},
	} {
		b.Run(c.name, func(b *testing.B) {
			var o outcome
			for b.Loop() {
				q, err := c.build()
				require.NoError(b, err)
				o = run(b, q, c.share)
			}
			b.ReportMetric(100*o.loss, "loss-%")
			b.ReportMetric(o.delays[len(o.delays)/2].Seconds()*1e3, "median-ms")
			b.ReportMetric(o.delays[len(o.delays)*99/100].Seconds()*1e3, "p99-ms")
		})
	}
}
