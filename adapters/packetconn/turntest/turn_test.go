package turntest

import (
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pion/turn/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/packetconn"
	"github.com/qdisc/qdisc/flowkey"
	"github.com/qdisc/qdisc/spec"
)

const (
	realm    = "test"
	password = "secret"
	size     = 1000
	overhead = 28               // the IPv4 and UDP headers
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

func newServer(t testing.TB, q qdisc.Discipline[*packetconn.Packet], cfg packetconn.Config, share func(uint64) packetconn.Share) server {
	t.Helper()
	link, err := packetconn.NewLink(q, cfg)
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

// users returns ten allocations of a heavy user, who sends to sink, and one for each of four modest users, who send
// to peer.
func (s server) users(t testing.TB, sink, peer net.Addr) (heavy, modest []net.PacketConn) {
	for range 10 {
		heavy = append(heavy, s.allocate(t, "heavy", sink))
	}
	for i := range 4 {
		modest = append(modest, s.allocate(t, fmt.Sprint("modest", i), peer))
	}
	return heavy, modest
}

// sendOnce has another user make an allocation, send one packet and close it.
func (s server) sendOnce(t testing.TB, to net.Addr) {
	brief := s.allocate(t, "brief", to)
	_, err := brief.WriteTo(make([]byte, size), to)
	require.NoError(t, err)
	require.NoError(t, brief.Close())
}

// runRounds returns how many of the modest users' packets are lost. In each round the heavy user offers 15 packets
// and the modest ones 2, and the link's clock then advances by the time of 10. The test waits for each step, so the
// load does not depend on the machine's speed.
func runRounds(t *testing.T, line string, share func(uint64) packetconn.Share) (lost int) {
	const rounds, perRound, rate = 60, 10, 20 * qdisc.Mbit
	const wireSize = size + overhead
	var now atomic.Int64
	clock := &qdisc.BatchClock{Source: func() time.Duration { return time.Duration(now.Load()) }}
	queue, err := spec.Parse(line)
	require.NoError(t, err)
	queue.Clock = clock.Now
	q, err := spec.Build[*packetconn.Packet](queue)
	require.NoError(t, err)
	s := newServer(t, q, packetconn.Config{Rate: rate, Overhead: overhead, Burst: 2 * perRound * wireSize, Clock: clock}, share)
	sink, peer := listen(t), listen(t)
	heavy, modest := s.users(t, sink.LocalAddr(), peer.LocalAddr())

	var receiver sync.WaitGroup
	lost = 2 * rounds
	receiver.Go(func() {
		buf := make([]byte, size)
		for n, err := peer.Read(buf); err == nil && n == size; n, err = peer.Read(buf) {
			lost--
		}
	})

	var offered uint64
	offer := func(from net.PacketConn, to net.Addr) {
		_, err := from.WriteTo(make([]byte, size), to)
		require.NoError(t, err)
		offered++
	}
	await := func(done func(qdisc.Stats) bool) {
		require.Eventually(t, func() bool { return done(s.link.Stats()) }, patience, 200*time.Microsecond)
	}
	allOffered := func(s qdisc.Stats) bool { return s.Enqueued.Packets+s.Refused.Packets == offered }
	for round := range rounds {
		if round%10 == 0 {
			s.sendOnce(t, sink.LocalAddr())
			offered++
		}
		for i := range 15 {
			offer(heavy[(round+i)%len(heavy)], sink.LocalAddr())
		}
		for i := range 2 {
			offer(modest[(2*round+i)%len(modest)], peer.LocalAddr())
		}
		await(allOffered)
		now.Add(int64(8 * perRound * wireSize * time.Second / time.Duration(rate)))
		await(func(s qdisc.Stats) bool { return s.Dequeued.Packets >= uint64(perRound*(round+1)) })
	}
	require.NoError(t, s.link.SetRate(0))
	require.NoError(t, s.link.Drain(t.Context()))
	stats := s.link.Stats()
	assert.Positive(t, stats.Refused.Add(stats.Evicted).Packets, "the link was overloaded")

	_, err = peer.WriteTo(nil, peer.LocalAddr()) // ends the receiver
	require.NoError(t, err)
	receiver.Wait()
	return lost
}

func TestAHeavyUserCostsModestOnesNothing(t *testing.T) {
	assert.Zero(t, runRounds(t, "fqcodel limit 50 seed 1", byFlow))
	assert.Zero(t, runRounds(t, "tenants limit 50 seed 1", byClass))
	assert.Greater(t, runRounds(t, "fifo limit 50", byFlow), 60)
}
