package packetconn_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/packetconn"
	"github.com/qdisc/qdisc/internal/testkit/soaktest"
	"github.com/qdisc/qdisc/spec"
)

const soakWriters, soakEach = 8, 256

// tap checks the packets on their way to a real socket. A receiver could not tell a packet that the Conn lost
// from one that the kernel dropped.
type tap struct {
	net.PacketConn
	t      *testing.T
	seen   [soakWriters * soakEach]atomic.Int32 // in this round
	passed atomic.Uint64
}

// numbered fills buf with a packet whose length and every byte follow from its number.
func numbered(buf []byte, n int) []byte {
	buf = binary.BigEndian.AppendUint16(buf[:0], uint16(n))
	for range n % 700 {
		buf = append(buf, byte(n))
	}
	return buf
}

func (p *tap) WriteTo(payload []byte, to net.Addr) (int, error) {
	defer p.passed.Add(1)
	n := int(binary.BigEndian.Uint16(payload))
	if n >= len(p.seen) || !bytes.Equal(payload, numbered(make([]byte, 0, 1024), n)) || p.seen[n].Add(1) != 1 {
		p.t.Errorf("packet %d is corrupt, or was sent twice", n)
	}
	return p.PacketConn.WriteTo(payload, to)
}

func tapped(t *testing.T, line string) (*packetconn.Conn, *tap) {
	t.Helper()
	socket, err := net.ListenPacket("udp4", "127.0.0.1:0")
	require.NoError(t, err)
	q, err := spec.New[*packetconn.Packet](line)
	require.NoError(t, err)
	p := &tap{PacketConn: socket, t: t}
	c, err := packetconn.New(p, q, packetconn.Config{})
	require.NoError(t, err)
	return c, p
}

// TestSoak loads one Conn throughout, and in each round another that is closed under its writers.
func TestSoak(t *testing.T) {
	soaktest.CheckGoroutines(t)
	peers := []net.Addr{listen(t).LocalAddr(), listen(t).LocalAddr(), listen(t).LocalAddr()}
	lasting, lastingTap := tapped(t, "fqcodel limit 256")
	defer lasting.Close()
	rounds, sent := 2*soaktest.Length(t), uint64(0)
	growth := soaktest.FlatHeap(t, rounds, func(round int) {
		load(t, lasting, lastingTap, peers)

		c, p := tapped(t, "faba limit 256")
		end := func(drain bool) func() {
			return func() {
				for offered(c) < uint64(round*397+500)%(soakWriters*soakEach) {
					runtime.Gosched()
				}
				defer c.Close()
				if drain {
					ctx, cancel := context.WithTimeout(t.Context(), patience)
					defer cancel()
					assert.NotErrorIs(t, c.Drain(ctx), context.DeadlineExceeded)
				}
			}
		}
		load(t, c, p, peers, end(true), end(round%2 == 0))
		sent += p.passed.Load()
	})
	t.Logf("%d writes to %d Conns: %d sent; heap +%d bytes", 2*rounds*soakWriters*soakEach, rounds+1, sent+lastingTap.passed.Load(), growth)
}

func offered(c *packetconn.Conn) uint64 {
	s := c.Stats()
	return s.Enqueued.Add(s.Refused).Packets
}

// load writes one round of packets beside the given functions, and checks that each is sent or counted as dropped.
func load(t *testing.T, c *packetconn.Conn, p *tap, peers []net.Addr, beside ...func()) {
	before := offered(c)
	var all sync.WaitGroup
	for w := range soakWriters {
		all.Go(func() {
			var buf []byte
			for n := w * soakEach; n < (w+1)*soakEach; n++ {
				buf = numbered(buf, n)
				if _, err := c.WriteTo(buf, peers[w%len(peers)]); err != nil {
					assert.ErrorIs(t, err, net.ErrClosed)
				}
				if n%8 == 0 {
					runtime.Gosched()
				}
				if w == 0 && n%32 == 31 {
					assert.NoError(t, c.SetRate([]qdisc.Rate{qdisc.Mbit, 0, stalled, qdisc.Gbit}[n/32%4]))
				}
			}
		})
	}
	for _, f := range beside {
		all.Go(f)
	}
	all.Wait()
	require.EqualValues(t, soakWriters*soakEach, offered(c)-before)
	require.Eventually(t, func() bool {
		s := c.Stats()
		return s.Backlog.Packets == 0 && s.Dequeued.Packets == p.passed.Load()
	}, patience, time.Millisecond, "every packet that left the queue reaches the socket")
	for n := range p.seen {
		p.seen[n].Store(0)
	}
}

// TestSoakLink keeps one shared Link, on fake time, while sockets join it, stall, and leave.
func TestSoakLink(t *testing.T) {
	const users = 4
	soaktest.CheckGoroutines(t)
	synctest.Test(t, func(t *testing.T) {
		l := newLink(t, newQueue(t, "tenants limit 300 seed 1"), packetconn.Config{Rate: 100 * qdisc.Kbit})
		growth := soaktest.FlatHeap(t, soaktest.Length(t), func(round int) {
			var all sync.WaitGroup
			for user := range uint64(users) {
				all.Go(func() { useLink(t, l, rand.New(rand.NewPCG(uint64(round), user))) })
			}
			all.Wait()
		})
		require.NoError(t, l.Drain(t.Context()))
		stats := l.Stats()
		assert.Zero(t, stats.Backlog)
		t.Logf("%d packets through one Link; heap +%d bytes", stats.Enqueued.Packets, growth)
	})
}
