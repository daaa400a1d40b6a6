package turntest

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/pion/turn/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/packetconn"
	"github.com/qdisc/qdisc/flowkey"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
	"github.com/qdisc/qdisc/spec"
)

const (
	realm    = "test"
	password = "secret"
	size     = 1000
	patience = 30 * time.Second // only a failing test waits this long
)

// relays puts each allocation's socket on the link, under its user's share.
type relays struct {
	turn.RelayAddressGenerator
	link  *packetconn.Link
	share func(user uint64) packetconn.Share
	users *flowkey.Hasher
}

func (r relays) AllocatePacketConn(cfg turn.AllocateListenerConfig) (net.PacketConn, net.Addr, error) {
	socket, addr, err := r.RelayAddressGenerator.AllocatePacketConn(cfg)
	if err != nil {
		return nil, nil, err
	}
	conn, err := r.link.Conn(socket, r.share(r.users.String(cfg.UserID)))
	if err != nil {
		socket.Close()
		return nil, nil, err
	}
	return conn, addr, nil
}

func byFlow(user uint64) packetconn.Share  { return packetconn.Share{Flow: user} }
func byClass(user uint64) packetconn.Share { return packetconn.Share{Class: uint32(user)} }

func listen(t testing.TB) *net.UDPConn {
	t.Helper()
	socket, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	require.NoError(t, socket.SetReadBuffer(4<<20)) // so that what is lost is lost in the queue
	t.Cleanup(func() { socket.Close() })
	return socket
}

type server struct {
	addr string
	link *packetconn.Link
}

func newServer(t testing.TB, line string, rate qdisc.Rate, share func(uint64) packetconn.Share) server {
	t.Helper()
	q, err := spec.New[*packetconn.Packet](line)
	require.NoError(t, err)
	link, err := packetconn.NewLink(q, packetconn.Config{Rate: rate, Overhead: 28})
	require.NoError(t, err)
	users, err := flowkey.New(flowkey.Config{Seed: 1})
	require.NoError(t, err)
	socket := listen(t)
	static := &turn.RelayAddressGeneratorStatic{RelayAddress: net.IPv4(127, 0, 0, 1), Address: "127.0.0.1"}
	s, err := turn.NewServer(turn.ServerConfig{
		Realm: realm,
		AuthHandler: func(r *turn.RequestAttributes) (string, []byte, bool) {
			return r.Username, turn.GenerateAuthKey(r.Username, realm, password), true
		},
		PacketConnConfigs: []turn.PacketConnConfig{{PacketConn: socket, RelayAddressGenerator: relays{static, link, share, users}}},
	})
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.NoError(t, s.Close())
		assert.Eventually(t, func() bool { return s.AllocationCount() == 0 }, patience, time.Millisecond)
		assert.NoError(t, link.Close())
	})
	return server{socket.LocalAddr().String(), link}
}

// allocate returns a new allocation that may send to peer.
func (s server) allocate(t testing.TB, user string, peer net.Addr) net.PacketConn {
	t.Helper()
	client, err := turn.NewClient(&turn.ClientConfig{TURNServerAddr: s.addr, Conn: listen(t), Username: user, Password: password, Realm: realm})
	require.NoError(t, err)
	t.Cleanup(client.Close)
	require.NoError(t, client.Listen())
	relayed, err := client.Allocate()
	require.NoError(t, err)
	t.Cleanup(func() { relayed.Close() })
	require.NoError(t, client.CreatePermission(peer))
	return relayed
}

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
	link   qdisc.Stats
}

// run has one user offer 1.5 times the link's rate over 10 allocations, and four others 5% each. All the while,
// a fifth makes allocations and closes them. It returns what became of the four's packets.
func run(t testing.TB, line string, share func(uint64) packetconn.Share, rate qdisc.Rate, length time.Duration) (o outcome) {
	s, sink, peer, epoch := newServer(t, line, rate, share), listen(t), listen(t), time.Now()
	var heavy, modest []net.PacketConn
	for range 10 {
		heavy = append(heavy, s.allocate(t, "heavy", sink.LocalAddr()))
	}
	for i := range 4 {
		modest = append(modest, s.allocate(t, fmt.Sprint("modest", i), peer.LocalAddr()))
	}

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
		brief := s.allocate(t, "brief", sink.LocalAddr())
		_, err := brief.WriteTo(make([]byte, size), sink.LocalAddr())
		require.NoError(t, err)
		require.NoError(t, brief.Close())
	}
	senders.Wait()

	s.allocate(t, "last", sink.LocalAddr()) // The server answers once it has read all that came before.
	require.Eventually(t, func() bool { return s.link.Stats().Backlog.Packets == 0 }, patience, time.Millisecond)
	require.NoError(t, s.link.Drain(t.Context()))
	_, err := peer.WriteTo(nil, peer.LocalAddr()) // ends the receiver
	require.NoError(t, err)
	receiver.Wait()
	slices.Sort(o.delays)
	o.loss, o.link = 1-float64(len(o.delays))/float64(sent), s.link.Stats()
	return o
}

func TestAHeavyUserCostsModestOnesNothing(t *testing.T) {
	longtest.Retry(t, func(check *assert.Assertions) {
		o := run(t, "fqcodel limit 50 target 50ms interval 500ms seed 1", byFlow, 2*qdisc.Mbit, 1500*time.Millisecond)
		check.Zero(o.loss)
		check.Positive(o.link.Refused.Add(o.link.Evicted).Packets, "the link was overloaded")
	})
}

// BenchmarkModestUsers reports their loss and their delay from client to peer, on a link of 20 Mbit/s.
func BenchmarkModestUsers(b *testing.B) {
	for _, c := range []struct {
		name, line string
		share      func(uint64) packetconn.Share
	}{
		{"drop-tail", "fifo limit 100", byFlow},
		{"faba", "faba limit_bytes 32MiB target 10ms express", byFlow},
		{"fqcodel", "fqcodel", byFlow},
		{"tenants", "tenants", byClass},
	} {
		b.Run(c.name, func(b *testing.B) {
			var o outcome
			for b.Loop() {
				o = run(b, c.line, c.share, 20*qdisc.Mbit, 5*time.Second)
			}
			b.ReportMetric(100*o.loss, "loss-%")
			b.ReportMetric(o.delays[len(o.delays)/2].Seconds()*1e3, "median-ms")
			b.ReportMetric(o.delays[len(o.delays)*99/100].Seconds()*1e3, "p99-ms")
		})
	}
}
