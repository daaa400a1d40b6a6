package netstack_test

import (
	"context"
	"io"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"gvisor.dev/gvisor/pkg/refs"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	gvisorfifo "gvisor.dev/gvisor/pkg/tcpip/link/qdisc/fifo"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/internal/throughput"
	"github.com/qdisc/qdisc/adapters/netstack"
	"github.com/qdisc/qdisc/faba"
)

// BenchmarkThroughput sends netstack's TCP from one stack to another over channel endpoints: with no discipline,
// with gVisor's fifo and with the adapter in turn. The rate is paced, but higher than the machine reaches.
func BenchmarkThroughput(b *testing.B) {
	refs.SetLeakMode(refs.NoLeakChecking) // which would cost more than all the rest
	defer refs.SetLeakMode(refs.LeaksPanic)
	over := func(discipline func(stack.LinkWriter) stack.QueueingDiscipline) func(int) float64 {
		return func(flows int) float64 {
			// The wires hold every window, and no timer guesses at a loss, so only a discipline can cause one.
			nearLink, farLink := channel.New(1<<16, mtu, ""), channel.New(1<<16, mtu, "")
			nearLink.SupportedGSOKind = stack.GVisorGSOSupported
			far, near := newStack(b, far4, farLink, nil), newStack(b, near4, nearLink, discipline(nearLink))
			defer far.Destroy()
			defer near.Destroy()
			require.Nil(b, near.SetTransportProtocolOption(tcp.ProtocolNumber, new(tcpip.TCPRecovery)))
			var wires sync.WaitGroup
			defer wires.Wait()
			ctx, stop := context.WithCancel(b.Context())
			defer stop()
			wires.Go(func() { carry(ctx, nearLink, farLink) })
			wires.Go(func() { carry(ctx, farLink, nearLink) })

			sink := tcpip.FullAddress{Addr: far4, Port: 1}
			listener, err := gonet.ListenTCP(far, sink, ipv4.ProtocolNumber)
			require.NoError(b, err)
			defer listener.Close()
			return throughput.OfStreams(flows, time.Second, func() (io.WriteCloser, io.ReadCloser) {
				from, err := gonet.DialTCP(near, sink, ipv4.ProtocolNumber)
				require.NoError(b, err)
				to, err := listener.Accept()
				require.NoError(b, err)
				return from, to
			})
		}
	}
	fifo := func(limit int) func(int) float64 {
		return over(func(link stack.LinkWriter) stack.QueueingDiscipline { return gvisorfifo.New(link, 1, limit) })
	}
	adapter := func(limit int) func(int) float64 {
		return over(func(link stack.LinkWriter) stack.QueueingDiscipline {
			cfg := faba.ForPackets()
			cfg.Limit = limit
			q, err := faba.New[*stack.PacketBuffer](cfg)
			require.NoError(b, err)
			return wrap(b, link, q, netstack.Config{Rate: 100 * qdisc.Gbit})
		})
	}
	throughput.Compare(b, over(func(stack.LinkWriter) stack.QueueingDiscipline { return nil }), map[string]func(int) float64{
		"fifo-1000": fifo(1000), "adapter-1000": adapter(1000), "fifo-20000": fifo(20_000), "adapter-20000": adapter(20_000),
	})
}

// carry delivers what one endpoint sends to another, until ctx is done.
func carry(ctx context.Context, from, to *channel.Endpoint) {
	for pkt := from.ReadContext(ctx); pkt != nil; pkt = from.ReadContext(ctx) {
		deliver(pkt, to)
		pkt.DecRef()
	}
}
