package packetconn

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/internal/egress"
)

// closeWait is how long the Close of one socket waits for its packets' turns on a link that others keep busy.
const closeWait = 20 * time.Millisecond

// Conn is a [net.PacketConn] whose writes go through a discipline. Any number of goroutines may use it.
//
// It has neither WriteMsgUDP nor SyscallConn, and cannot set a packet's ECN bits, so a discipline drops where it
// would have marked. A [UDPConn] has all three.
type Conn struct {
	link    *Link
	share   Share
	salt    uint64 // keeps the flows of two sockets to one destination apart
	fullUDP bool   // it is part of a UDPConn
	socket

	failures failures
	deadline atomic.Pointer[time.Time] // for writes; nil is none

	firstPeer atomic.Uint64 // the key of the first destination
	manyPeers atomic.Bool   // there has been another
	lanes     atomic.Int32  // how many of the sender's lanes are this socket's

	pending        atomic.Int64  // packets that are queued or being sent
	refusing       atomic.Bool   // Drain or Close has been called
	empty          chan struct{} // closed once it is refusing and nothing is pending
	emptyOnce      sync.Once
	closing        atomic.Bool   // Close has been called
	closed         atomic.Bool   // no more packets go to the socket
	gone           chan struct{} // closed once the socket is
	droppedAtClose atomic.Bool   // packets were pending then
}

var _ net.PacketConn = (*Conn)(nil)

// New puts the empty queue q in front of inner's writes, and starts the goroutine that sends them. The Conn takes
// over both: it sets q's OnEvict function, clears inner's write deadline, and closes inner at Close. After an error,
// the caller still owns inner.
//
// A discipline that another socket is using is an error. To share one, use [NewLink].
func New(inner net.PacketConn, q qdisc.Discipline[*Packet], cfg Config) (*Conn, error) {
	return newPrivate(inner, q, cfg, false)
}

func newPrivate(inner net.PacketConn, q qdisc.Discipline[*Packet], cfg Config, fullUDP bool) (*Conn, error) {
	if err := checkSocket(inner); err != nil {
		return nil, err
	}
	l, err := newLink(q, cfg, true)
	if err != nil {
		return nil, err
	}
	return l.join(inner, Share{}, fullUDP)
}

func newConn(l *Link, inner net.PacketConn, share Share, fullUDP bool) *Conn {
	c := &Conn{link: l, share: share, fullUDP: fullUDP, empty: make(chan struct{}), gone: make(chan struct{})}
	c.open(inner)
	return c
}

// finishPending counts packets that are no longer pending.
func (c *Conn) finishPending(packets int) {
	if c.pending.Add(int64(-packets)) == 0 && c.refusing.Load() {
		c.emptyOnce.Do(func() { close(c.empty) })
	}
}

// refuseWrites makes every later write fail.
func (c *Conn) refuseWrites() {
	c.refusing.Store(true)
	c.finishPending(0)
}

// Drain refuses writes from here on, and waits until the socket's queued packets have been sent, at their pace.
// Reads go on until Close. It returns ctx.Err() if ctx is done first, [net.ErrClosed] if a Close dropped
// packets, and otherwise the errors from the socket that no WriteTo has returned.
func (c *Conn) Drain(ctx context.Context) error {
	c.refuseWrites()
	if c.link.private {
		egress.StartDrain(c.link.shaper) // so that the sender ends
	}
	if err := egress.Wait(ctx, c.empty); err != nil {
		return err
	}
	if c.droppedAtClose.Load() {
		return c.opError("drain", nil, net.ErrClosed)
	}
	return c.failures.takeAll()
}

// Close sends the packets that the rate allows now, drops the rest, and closes the socket. To have all of them
// sent, call Drain first. As with a socket, a second Close is an error.
//
// Close waits at most 250 ms for a socket that blocks. On a shared [Link], it waits up to 20 ms more for packets that
// are queued behind other sockets', and the Link stays open. A link that New or NewUDP made is closed too, and Close
// waits for its goroutine.
func (c *Conn) Close() error {
	l := c.link
	if l.private {
		defer func() { <-l.sender.stopped }()
	}
	if c.closing.Swap(true) {
		<-c.gone
		return c.opError("close", nil, net.ErrClosed)
	}
	c.refuseWrites()
	if c.pending.Load() > 0 && l.sender.flush(c.empty, l.private) && !l.private {
		turn := time.NewTimer(closeWait)
		defer turn.Stop()
		select {
		case <-c.empty:
		case <-turn.C:
		}
	}
	return c.closeSocket()
}

// closeSocket is for the caller that set c.closing.
func (c *Conn) closeSocket() error {
	defer close(c.gone)
	c.abandon()
	c.link.leave(c)
	return c.inner.Close()
}

// abandon gives up the pending packets. On a shared link they stay in the discipline, and are discarded when
// their turns come.
func (c *Conn) abandon() {
	c.refusing.Store(true)
	c.emptyOnce.Do(func() {
		c.droppedAtClose.Store(c.pending.Load() > 0)
		close(c.empty)
	})
	c.closed.Store(true)
	if c.link.private {
		_ = c.link.shaper.Close() // It cannot fail.
	}
}

// fail reports an error from the socket.
func (c *Conn) fail(to destination, err error) {
	if c.closed.Load() {
		return
	}
	// With another kind of socket, such as one with a connection for each peer, it may concern only this peer.
	if errors.Is(err, net.ErrClosed) && c.isNetSocket() {
		c.abandon()
	}
	if l := c.link; l.onError != nil {
		l.onErrorMu.Lock()
		defer l.onErrorMu.Unlock()
		l.onError(to.addr(), err)
	} else {
		c.failures.keep(to.key, err)
	}
}

// opError words an error as package net does, unless it came from there.
func (c *Conn) opError(op string, addr net.Addr, err error) error {
	if _, ok := err.(*net.OpError); ok { //nolint:errorlint // Callers assert the outermost error to net.Error.
		return err
	}
	e := &net.OpError{Op: op, Source: c.inner.LocalAddr(), Addr: addr, Err: err}
	if e.Source != nil {
		e.Net = e.Source.Network()
	}
	return e
}

// SetRate changes the speed of the link, for all its sockets. A rate of 0 stops pacing; a negative one is an
// error.
func (c *Conn) SetRate(rate qdisc.Rate) error { return c.link.SetRate(rate) }

// Stats returns the counters of the link's queue, in which bytes are those of payloads. It takes no lock.
func (c *Conn) Stats() qdisc.Stats { return c.link.Stats() }
