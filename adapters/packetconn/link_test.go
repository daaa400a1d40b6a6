package packetconn_test

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/packetconn"
	"github.com/qdisc/qdisc/flowkey"
	"github.com/qdisc/qdisc/tenants"
)

func newLink(t *testing.T, q qdisc.Discipline[*packetconn.Packet], cfg packetconn.Config) *packetconn.Link {
	t.Helper()
	l, err := packetconn.NewLink(q, cfg)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, l.Close()) })
	return l
}

func join(t *testing.T, l *packetconn.Link, inner net.PacketConn, share packetconn.Share) *packetconn.Conn {
	t.Helper()
	c, err := l.Conn(inner, share)
	require.NoError(t, err)
	return c
}

func TestSocketsOfOneFlowGetOneShare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLink(t, newQueue(t, "fqcodel seed 1"), packetconn.Config{Rate: 2 * qdisc.Mbit})
		var sockets []*fakeSocket
		for _, flow := range []uint64{1, 2, 2, 2, 2} {
			sockets = append(sockets, newFakeSocket())
			c := join(t, l, sockets[len(sockets)-1], packetconn.Share{Flow: flow})
			go offer(c, peer(1), 1000, 1500*qdisc.Kbit)
		}
		time.Sleep(4 * time.Second)
		require.NoError(t, l.Close())
		assert.InEpsilon(t, 1000, l.Stats().Dequeued.Packets, 0.01)
		assert.InEpsilon(t, 500, len(sockets[0].sentTo(1)), 0.03)
		time.Sleep(time.Second)
	})
}

func TestFlowsAndClassesOnALink(t *testing.T) {
	spy := &metaSpy{Discipline: newFIFO(t, 100)}
	l := newLink(t, spy, packetconn.Config{})
	metaOf := func(c net.PacketConn, port int) qdisc.Meta {
		write(t, c, "", peer(port))
		return spy.last
	}
	a, b := join(t, l, newFakeSocket(), packetconn.Share{}), join(t, l, newFakeSocket(), packetconn.Share{Class: 7})
	assert.NotEqual(t, metaOf(a, 1).Flow, metaOf(a, 2).Flow)
	assert.NotEqual(t, metaOf(a, 1).Flow, metaOf(b, 1).Flow)
	assert.EqualValues(t, 7, metaOf(b, 1).Class)

	for keys, same := range map[flowkey.Config]bool{{ClassBy: flowkey.Destination}: false, {By: flowkey.Destination}: true} {
		spy = &metaSpy{Discipline: newFIFO(t, 100)}
		l = newLink(t, spy, packetconn.Config{FlowKey: keys})
		a, b = join(t, l, newFakeSocket(), packetconn.Share{}), join(t, l, newFakeSocket(), packetconn.Share{})
		assert.Equal(t, same, metaOf(a, 1).Flow == metaOf(b, 1).Flow, "two sockets and one peer, with %+v", keys)
	}

	spy = &metaSpy{Discipline: newFIFO(t, 100)}
	keys := flowkey.Config{ClassBy: flowkey.Destination}
	hosts, err := flowkey.New(keys)
	require.NoError(t, err)
	c := wrap(t, newFakeSocket(), spy, packetconn.Config{FlowKey: keys})
	assert.NotEqual(t, metaOf(c, 1).Flow, metaOf(c, 2).Flow)
	assert.Equal(t, hosts.Class(netip.MustParseAddr("127.0.0.1")), metaOf(c, 1).Class)
}

func TestOneSocketEndsAndTheLinkGoesOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLink(t, newFIFO(t, 100), packetconn.Config{Rate: 8 * qdisc.Kbit, Burst: 1}) // a packet in 100 ms
		sockets := [...]*fakeSocket{newFakeSocket(), newFakeSocket(), newFakeSocket()}
		var conns []*packetconn.Conn
		for _, socket := range sockets {
			conns = append(conns, join(t, l, socket, packetconn.Share{}))
			for range 3 {
				write(t, conns[len(conns)-1], string(make([]byte, 100)), peer(1))
			}
		}
		closed, drained, lasting := conns[0], conns[1], conns[2]
		require.NoError(t, closed.Close())
		require.ErrorIs(t, closed.Drain(t.Context()), net.ErrClosed)
		require.NoError(t, drained.Drain(t.Context()))
		for _, c := range conns[:2] {
			_, err := c.WriteTo(nil, peer(1))
			require.ErrorIs(t, err, net.ErrClosed)
		}
		write(t, lasting, "", peer(1))
		require.NoError(t, l.Drain(t.Context()))
		for i, want := range []int{1, 3, 4} {
			assert.Len(t, sockets[i].sentTo(1), want)
		}

		require.NoError(t, l.Close())
		<-sockets[2].closed
		require.ErrorIs(t, lasting.Close(), net.ErrClosed)
		_, err := l.Conn(newFakeSocket(), packetconn.Share{})
		require.ErrorIs(t, err, net.ErrClosed)
	})
}

func TestABlockedSocketStopsNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, stuck, other := newLink(t, newFIFO(t, 100), packetconn.Config{}), newFakeSocket(), newFakeSocket()
		stuck.before = func([]byte, int) error { <-stuck.closed; return net.ErrClosed }
		a, b := join(t, l, stuck, packetconn.Share{}), join(t, l, other, packetconn.Share{})
		for range 10 {
			write(t, a, "", peer(1))
			write(t, b, "", peer(1))
		}
		require.NoError(t, b.Drain(t.Context()))
		assert.Len(t, other.sentTo(1), 10)
		time.AfterFunc(time.Second, func() { assert.NoError(t, l.Close()) })
		require.ErrorIs(t, a.Drain(t.Context()), net.ErrClosed)
	})
}

// Each packet names the socket that it was written to, and the last of each is written just before Close.
// On fake time, Close's limit of 20 ms cannot run out merely because the machine is busy.
func TestSocketsJoinAndCloseUnderTraffic(t *testing.T) { synctest.Test(t, joinAndCloseUnderTraffic) }

func joinAndCloseUnderTraffic(t *testing.T) {
	l := newLink(t, newFIFO(t, 1000), packetconn.Config{})
	var all sync.WaitGroup
	for range 4 {
		receiver := listen(t)
		require.NoError(t, receiver.SetReadDeadline(time.Now().Add(patience)))
		all.Go(func() {
			for buf, round := make([]byte, 100), 0; round < 50; round++ {
				c, err := l.UDPConn(listen(t).(*net.UDPConn), packetconn.Share{})
				if !assert.NoError(t, err) {
					return
				}
				for range 10 {
					if _, err := c.WriteTo([]byte(c.LocalAddr().String()), receiver.LocalAddr()); err != nil {
						t.Error(err)
					}
				}
				assert.NoError(t, c.Close())
				for range 10 {
					if n, from, err := receiver.ReadFrom(buf); assert.NoError(t, err) {
						assert.Equal(t, from.String(), string(buf[:n]))
					}
				}
			}
		})
	}
	all.Wait()
	assert.EqualValues(t, 2000, l.Stats().Dequeued.Packets)
}

// Sockets join, drain and close at random, while any write to them may be slow or stall.
func TestEachPacketLeavesAtMostOnceAndInOrder(t *testing.T) {
	for seed := range uint64(6) {
		synctest.Test(t, func(t *testing.T) {
			line := []string{"fifo", "fqcodel", "faba", "tenants"}[seed%4]
			l := newLink(t, newQueue(t, line+" limit 300 seed 1"), packetconn.Config{Rate: qdisc.Rate(seed%3) * 50 * qdisc.Kbit})
			var users sync.WaitGroup
			for user := range uint64(6) {
				users.Go(func() { useLink(t, l, rand.New(rand.NewPCG(seed, user))) })
			}
			users.Wait()
			require.NoError(t, l.Drain(t.Context()))
			assert.Zero(t, l.Stats().Backlog)
		})
	}
}

func useLink(t *testing.T, l *packetconn.Link, r *rand.Rand) {
	for range 3 {
		socket, stallsAt := newFakeSocket(), strconv.Itoa(r.IntN(200))
		socket.before = func(payload []byte, port int) error {
			pause := time.Duration(port) * time.Millisecond
			if string(payload) == stallsAt {
				pause = 2 * time.Second
			}
			select {
			case <-time.After(pause):
				return nil
			case <-socket.closed:
				return net.ErrClosed
			}
		}
		c, err := l.Conn(socket, packetconn.Share{Class: r.Uint32N(3)})
		for i := 0; i < 200 && err == nil; i++ {
			_, err = c.WriteTo([]byte(strconv.Itoa(i)), peer(r.IntN(3)))
			time.Sleep(time.Duration(r.IntN(10)) * time.Millisecond)
		}
		if err == nil && r.IntN(2) == 0 {
			err = c.Drain(t.Context())
		}
		if !assert.NoError(t, err) || !assert.NoError(t, c.Close()) {
			return
		}
		for port := range 3 {
			var numbers []int
			for _, p := range socket.sentTo(port) {
				n, _ := strconv.Atoi(p.payload)
				numbers = append(numbers, n)
			}
			assert.IsIncreasing(t, numbers)
		}
	}
}

func TestATenantsCeilingHoldsOnTheWire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, err := tenants.New[*packetconn.Packet](tenants.Config{Seed: 1})
		require.NoError(t, err)
		require.NoError(t, q.SetPlan(7, tenants.Plan{Max: 400 * qdisc.Kbit}))
		l, socket := newLink(t, q, packetconn.Config{Rate: 10 * qdisc.Mbit, Overhead: 28}), newFakeSocket()
		c := join(t, l, socket, packetconn.Share{Class: 7})
		go offer(c, peer(1), 72, 400*qdisc.Kbit)
		time.Sleep(10 * time.Second)
		require.NoError(t, l.Close())
		assert.InEpsilon(t, 10*400_000/8/100, len(socket.sentTo(1)), 0.02)
		time.Sleep(time.Second)
	})
}
