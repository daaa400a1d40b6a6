package packetconn_test

import (
	"bytes"
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/packetconn"
	"github.com/qdisc/qdisc/faba"
	"github.com/qdisc/qdisc/fifo"
	"github.com/qdisc/qdisc/hierarchy"
	"github.com/qdisc/qdisc/lqd"
)

const (
	patience = 20 * time.Second // only a failing test waits this long
	stalled  = qdisc.Rate(1)    // the first packet leaves, and no other until the rate is raised
)

func listen(t *testing.T) net.PacketConn {
	t.Helper()
	socket, err := net.ListenPacket("udp4", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { socket.Close() })
	return socket
}

func newFIFO(t *testing.T, limit int) *fifo.Queue[*packetconn.Packet] {
	t.Helper()
	q, err := fifo.New[*packetconn.Packet](fifo.Config{Limit: limit})
	require.NoError(t, err)
	return q
}

func wrap(t *testing.T, inner net.PacketConn, q qdisc.Discipline[*packetconn.Packet], cfg packetconn.Config) *packetconn.Conn {
	t.Helper()
	c, err := packetconn.New(inner, q, cfg)
	require.NoError(t, err)
	t.Cleanup(func() { c.Close() })
	return c
}

func write(t *testing.T, c net.PacketConn, payload string, to net.Addr) {
	t.Helper()
	n, err := c.WriteTo([]byte(payload), to)
	require.NoError(t, err)
	require.Len(t, payload, n)
}

func read(t *testing.T, c net.PacketConn) string {
	t.Helper()
	require.NoError(t, c.SetReadDeadline(time.Now().Add(patience)))
	buf := make([]byte, 1<<16)
	n, _, err := c.ReadFrom(buf)
	require.NoError(t, err)
	return string(buf[:n])
}

// stall returns a Conn on which packets stay queued, and a peer for it.
func stall(t *testing.T, q qdisc.Discipline[*packetconn.Packet]) (*packetconn.Conn, net.PacketConn) {
	t.Helper()
	c, peer := wrap(t, listen(t), q, packetconn.Config{Rate: stalled, Overhead: 1000}), listen(t)
	write(t, c, "first", peer.LocalAddr())
	require.Equal(t, "first", read(t, peer))
	return c, peer
}

func TestNewRefuses(t *testing.T) {
	socket, used := listen(t), newFIFO(t, 1)
	used.Enqueue(nil, qdisc.Meta{})
	_, err := packetconn.New(nil, newFIFO(t, 1), packetconn.Config{})
	require.EqualError(t, err, "packetconn: the PacketConn is nil")
	_, err = packetconn.New(socket, nil, packetconn.Config{})
	require.ErrorContains(t, err, "the discipline is nil")
	_, err = packetconn.New(socket, used, packetconn.Config{})
	require.ErrorContains(t, err, "not empty")
	_, err = packetconn.New(socket, newFIFO(t, 1), packetconn.Config{Overhead: -1})
	require.ErrorContains(t, err, "Overhead is -1")
	_, err = packetconn.NewUDP(nil, newFIFO(t, 1), packetconn.Config{})
	require.EqualError(t, err, "packetconn: the PacketConn is nil")
	shared := newFIFO(t, 1)
	first := wrap(t, listen(t), shared, packetconn.Config{})
	_, err = packetconn.New(socket, shared, packetconn.Config{})
	require.ErrorContains(t, err, "in use by another")
	write(t, first, "undisturbed", socket.LocalAddr())
	assert.Equal(t, "undisturbed", read(t, socket))
	write(t, socket, "still open", socket.LocalAddr())
}

func TestPayloadAndAddressAreCopied(t *testing.T) {
	c, peer := stall(t, newFIFO(t, 10))
	other := listen(t)
	addr := &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: peer.LocalAddr().(*net.UDPAddr).Port}
	sizes := []int{0, 1, 128, 129, 1500, 9000}
	buf := make([]byte, 9000)
	for i, size := range sizes {
		copy(buf, bytes.Repeat([]byte{byte(i)}, size))
		_, err := c.WriteTo(buf[:size], addr)
		require.NoError(t, err)
	}
	addr.Port = other.LocalAddr().(*net.UDPAddr).Port
	require.NoError(t, c.SetRate(0))
	for i, size := range sizes {
		assert.Equal(t, string(bytes.Repeat([]byte{byte(i)}, size)), read(t, peer))
	}
}

func TestOtherSockets(t *testing.T) {
	for network, address := range map[string]string{"udp6": "[::1]:0", "unixgram": filepath.Join(t.TempDir(), "s")} {
		t.Run(network, func(t *testing.T) {
			socket, err := net.ListenPacket(network, address)
			if err != nil {
				t.Skip(err)
			}
			c := wrap(t, socket, newFIFO(t, 10), packetconn.Config{Rate: qdisc.Mbit})
			write(t, c, "hello", c.LocalAddr())
			assert.Equal(t, "hello", read(t, c))
		})
	}
	t.Run("wrapped", func(t *testing.T) {
		c := wrap(t, struct{ net.PacketConn }{listen(t)}, newFIFO(t, 10), packetconn.Config{})
		write(t, c, "hello", c.LocalAddr())
		assert.Equal(t, "hello", read(t, c))
		require.ErrorIs(t, c.SetReadBuffer(1<<16), errors.ErrUnsupported)
		require.ErrorIs(t, c.SetWriteBuffer(1<<16), errors.ErrUnsupported)
	})
}

// The link stands still here, so it takes a discipline that evicts. Package quictest floods one that moves.
func TestEachDestinationIsAFlow(t *testing.T) {
	q, err := lqd.New[*packetconn.Packet](lqd.Config{Limit: 100})
	require.NoError(t, err)
	c, flooded := stall(t, q)
	modest := listen(t)
	for range 5 {
		write(t, c, "modest", modest.LocalAddr())
		for range 200 {
			write(t, c, "flood", flooded.LocalAddr()) // A drop is no error.
		}
	}
	assert.EqualValues(t, 905, c.Stats().Drops.Full.Packets)
	require.NoError(t, c.SetRate(0))
	for range 5 {
		assert.Equal(t, "modest", read(t, modest))
	}
}

// metaSpy notes what a discipline is told.
type metaSpy struct {
	qdisc.Discipline[*packetconn.Packet]
	last qdisc.Meta
}

func (s *metaSpy) Enqueue(p *packetconn.Packet, meta qdisc.Meta) qdisc.Verdict {
	s.last = meta
	return s.Discipline.Enqueue(p, meta)
}

func TestClassify(t *testing.T) {
	q, err := faba.New[*packetconn.Packet](faba.Config{Tree: []hierarchy.Node{{Weight: 1, Class: 'a'}}})
	require.NoError(t, err)
	spy := &metaSpy{Discipline: q}
	c := wrap(t, listen(t), spy, packetconn.Config{Classify: func(payload []byte, _ net.Addr) qdisc.Meta {
		return qdisc.Meta{Flow: 7, Size: -1, Class: uint32(payload[0]), TOS: 46<<2 | qdisc.ECT0}
	}})
	write(t, c, "abc", c.LocalAddr())
	assert.Equal(t, qdisc.Meta{Flow: 7, Size: 3, Class: 'a', TOS: 46 << 2}, spy.last)
	_, err = c.WriteTo([]byte("b"), c.LocalAddr())
	assert.ErrorContains(t, err, "no class 98")
}

func TestDeadlines(t *testing.T) {
	c, peer := stall(t, newFIFO(t, 10))
	require.NoError(t, c.SetWriteDeadline(time.Now().Add(time.Hour)))
	write(t, c, "in time", peer.LocalAddr())

	require.NoError(t, c.SetDeadline(time.Now()))
	_, writeErr := c.WriteTo([]byte("late"), peer.LocalAddr())
	_, _, readErr := c.ReadFrom(make([]byte, 1))
	for _, err := range []error{writeErr, readErr} {
		require.ErrorIs(t, err, os.ErrDeadlineExceeded)
		assert.True(t, os.IsTimeout(err))
	}
	require.NoError(t, c.SetRate(0))
	assert.Equal(t, "in time", read(t, peer), "what was queued is still sent")

	require.NoError(t, c.SetDeadline(time.Time{}))
	write(t, c, "again", peer.LocalAddr())
	assert.Equal(t, "again", read(t, peer))
}

func TestSocketsOwnDeadlineIsCleared(t *testing.T) {
	socket := listen(t)
	require.NoError(t, socket.SetWriteDeadline(time.Now()))
	c := wrap(t, socket, newFIFO(t, 10), packetconn.Config{})
	write(t, c, "hello", c.LocalAddr())
	assert.Equal(t, "hello", read(t, c))
}

func TestHopelessWritesFailAtOnce(t *testing.T) {
	c := wrap(t, listen(t), newFIFO(t, 10), packetconn.Config{})
	for _, addr := range []net.Addr{nil, (*net.UDPAddr)(nil), (*net.IPAddr)(nil), (*net.UnixAddr)(nil)} {
		_, err := c.WriteTo(nil, addr)
		require.ErrorContains(t, err, "missing address")
	}
	_, err := c.WriteTo(make([]byte, 65508), c.LocalAddr())
	require.ErrorIs(t, err, syscall.EMSGSIZE)
	_, err = c.WriteTo(make([]byte, 65528), &net.UDPAddr{IP: net.IPv6loopback, Port: 9})
	require.ErrorIs(t, err, syscall.EMSGSIZE)
	assert.Zero(t, c.Stats())
	write(t, c, "hello", c.LocalAddr())
	assert.Equal(t, "hello", read(t, c))
}

func TestOnError(t *testing.T) {
	var failed []string
	c := wrap(t, listen(t), newFIFO(t, 10), packetconn.Config{OnError: func(to net.Addr, err error) {
		assert.Error(t, err) //nolint:testifylint // It runs outside the test's goroutine.
		failed = append(failed, to.String())
	}})
	self := c.LocalAddr().(*net.UDPAddr)
	wrapsAround := &net.UDPAddr{IP: self.IP, Port: self.Port + 1<<16}
	noPort := &net.UDPAddr{IP: self.IP}
	write(t, c, "port 0", noPort)
	write(t, c, "no such port", wrapsAround)
	write(t, c, "no UDP address", &net.IPAddr{IP: self.IP})
	require.NoError(t, c.Drain(t.Context()))
	assert.Equal(t, []string{noPort.String(), wrapsAround.String(), "127.0.0.1"}, failed)
}

func TestSocketClosedUnderneath(t *testing.T) {
	socket, peer, failed := listen(t), listen(t), make(chan error, 1)
	c := wrap(t, socket, newFIFO(t, 10), packetconn.Config{OnError: func(_ net.Addr, err error) { failed <- err }})
	require.NoError(t, socket.Close())
	write(t, c, "lost", peer.LocalAddr())
	require.ErrorIs(t, <-failed, net.ErrClosed)
	_, err := c.WriteTo(nil, c.LocalAddr())
	assert.ErrorIs(t, err, net.ErrClosed)
}

func TestDrain(t *testing.T) {
	c, peer := stall(t, newFIFO(t, 10))
	write(t, c, "last", peer.LocalAddr())
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	require.ErrorIs(t, c.Drain(ctx), context.Canceled)
	_, err := c.WriteTo(nil, peer.LocalAddr())
	require.ErrorIs(t, err, net.ErrClosed)

	write(t, peer, "reads go on", c.LocalAddr())
	assert.Equal(t, "reads go on", read(t, c))

	require.NoError(t, c.SetRate(qdisc.Mbit))
	require.NoError(t, c.Drain(t.Context()))
	require.NoError(t, c.Close())
	assert.Equal(t, "last", read(t, peer))
}

func TestClose(t *testing.T) {
	c, peer := stall(t, newFIFO(t, 10))
	write(t, c, "held", peer.LocalAddr())
	require.NoError(t, c.SetWriteDeadline(time.Now()))
	readErr := make(chan error)
	go func() {
		_, _, err := c.ReadFrom(make([]byte, 1))
		readErr <- err
	}()
	require.NoError(t, c.Close())
	_, writeErr := c.WriteTo(nil, peer.LocalAddr())
	for _, err := range []error{<-readErr, writeErr, c.Close(), c.Drain(t.Context()), c.SetDeadline(time.Time{})} {
		require.ErrorIs(t, err, net.ErrClosed)
	}
	assert.Equal(t, qdisc.Drops{Shed: qdisc.Count{Packets: 1, Bytes: 4}, Closed: qdisc.Count{Packets: 1}}, c.Stats().Drops)
}

func TestWritersRaceClose(t *testing.T) {
	q, err := fifo.New[*packetconn.Packet](fifo.Config{Limit: 16, DropFront: true})
	require.NoError(t, err)
	c, peer := wrap(t, listen(t), q, packetconn.Config{Rate: 100 * qdisc.Mbit}), listen(t)
	var all sync.WaitGroup
	for w := range 8 {
		all.Go(func() {
			payload := bytes.Repeat([]byte{byte(w)}, 200+w)
			for {
				if _, err := c.WriteTo(payload, peer.LocalAddr()); err != nil {
					assert.ErrorIs(t, err, net.ErrClosed)
					return
				}
				runtime.Gosched()
			}
		})
	}
	for range 200 {
		got := []byte(read(t, peer))
		require.Equal(t, bytes.Repeat(got[:1], 200+int(got[0])), got, "a buffer was reused too soon")
	}
	for range 2 {
		all.Go(func() { c.Close() })
	}
	all.Wait()
	assert.Zero(t, c.Stats().Backlog)
}
