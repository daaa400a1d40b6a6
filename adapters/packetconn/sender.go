package packetconn

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/qdisc/qdisc"
)

const (
	// batchSize is the most packets that leave the queue together, and the most segments that every Linux with
	// UDP offload takes in one write.
	batchSize = 64

	// singlesAfterBlock is how many packets leave the queue one at a time after a UDP socket has blocked. It is
	// several times what a send buffer takes between two blocks.
	singlesAfterBlock = 1024

	// stallTime is how long a write may block before its peer counts as stalled. One packet takes that long on a
	// link of 48 kbit/s.
	stallTime = 250 * time.Millisecond
)

// sender moves packets from a link's queue to their sockets.
//
// One goroutine at a time, the leader, reads the queue. A peer that blocks gets a lane with a goroutine of its
// own. If the leader is stuck in a write to that peer, it stays with the lane, and a new leader takes over.
type sender struct {
	link      *Link
	unbatched atomic.Int32  // sockets on the link that may block at any write
	stopped   chan struct{} // closed when the last goroutine has ended

	// Only the leader uses these.
	batch   [batchSize]*Packet
	metas   [batchSize]qdisc.Meta
	rest    []*Packet // the part of batch that is still to be sent
	singles int       // counts down from singlesAfterBlock
	writer  batchWriter
	waiting context.Context // canceled to ask for a flush

	mu         sync.Mutex
	goroutines int
	interrupt  context.CancelFunc // of waiting
	flushed    chan struct{}      // not nil while a flush is asked for
	lastFlush  bool               // the link is closing, so the leader ends once the flush is complete
	lanes      map[laneKey]*lane
	watchdog   *time.Timer
	watched    *Packet   // the one that the leader is writing to an opaque socket
	stallsAt   time.Time // when that write counts as stalled
}

func (s *sender) start(l *Link) {
	s.link, s.stopped, s.goroutines, s.lanes = l, make(chan struct{}), 1, map[laneKey]*lane{}
	s.waiting, s.interrupt = context.WithCancel(context.Background())
	s.watchdog = time.AfterFunc(time.Hour, s.takeOver)
	s.watchdog.Stop()
	s.singles = 1 // the first wait begins before it is known whether the socket takes batches
	go s.lead()
}

// lead sends packets as their turns come, until the link is drained or closed, or a new leader has taken over.
func (s *sender) lead() {
	defer s.exit()
	for len(s.rest) > 0 || s.refill() {
		p := s.rest[0]
		switch c := p.conn; {
		case c.lanes.Load() > 0 && s.joinLane(p):
			s.rest = s.rest[1:]
		case c.kind == opaque && !c.closed.Load():
			s.rest = s.rest[1:]
			if stalled := s.sendWatched(p); stalled != nil {
				s.serve(stalled)
				return
			}
		default:
			s.sendRun()
		}
	}
}

func (s *sender) exit() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.goroutines--; s.goroutines == 0 {
		s.interrupt()
		close(s.stopped)
	}
}

// refill waits for packets that have their turn, and reports false if none can come any more.
func (s *sender) refill() bool {
	// Packets that wait in a batch, behind a write that blocks, can no longer be overtaken or dropped.
	limit := batchSize
	if s.singles > 0 || s.unbatched.Load() > 0 {
		limit, s.singles = 1, max(s.singles-1, 0)
	}
	for len(s.rest) == 0 {
		n, err := s.link.shaper.DequeueBatch(s.waiting, s.batch[:limit], s.metas[:])
		if errors.Is(err, context.Canceled) {
			n, err = s.takeForFlush(limit)
		}
		if err != nil {
			return false
		}
		s.rest = s.batch[:n]
	}
	for i, p := range s.rest {
		if s.metas[i].TOS.ECN() == qdisc.CE && p.tos.ECN() != qdisc.NotECT {
			p.tos, p.setsTOS = p.tos|qdisc.CE, true
		}
	}
	gatherSegments(s.rest)
	return true
}

// gatherSegments moves each segment of an offloaded write up behind the previous packet to its destination, so
// that they can be sent as one again. The whole batch has its turn, and each destination's order is kept.
func gatherSegments(batch []*Packet) {
	for i, p := range batch {
		if p.segment == 0 {
			continue
		}
		for j := i - 1; j >= 0; j-- {
			if batch[j].conn == p.conn && batch[j].to.key == p.to.key {
				copy(batch[j+2:i+1], batch[j+1:i])
				batch[j+1] = p
				break
			}
		}
	}
}

// sendRun sends the first packets of the batch that are for one socket.
func (s *sender) sendRun() {
	c, n := s.rest[0].conn, 1
	for c.kind == kernelUDP && n < len(s.rest) && s.rest[n].conn == c {
		n++
	}
	done, busy := s.sendSome(&s.writer, s.rest[:n], c.kind == unixgram && !c.blocksOthers())
	if busy {
		s.singles = singlesAfterBlock
		if s.rest = s.rest[done:]; s.openLane(s.rest[0]) {
			s.rest = s.rest[1:]
			return
		}
		done, _ = s.sendSome(&s.writer, s.rest[:1], true)
	}
	s.rest = s.rest[done:]
}

// sendSome sends packets from the front of run, which are all for one socket, and returns how many it is done
// with: sent, failed, or given up to a close. It also reports whether the socket is too busy for the next.
func (s *sender) sendSome(w *batchWriter, run []*Packet, wait bool) (done int, busy bool) {
	c, done := run[0].conn, len(run)
	if !c.closed.Load() {
		var err error
		done, err = c.send(w, run, wait)
		if busy = errors.Is(err, errBusy); err != nil && !busy {
			c.fail(run[done].to, err)
			done++
		}
	}
	for _, p := range run[:done] {
		s.link.packets.put(p)
	}
	c.finishPending(done)
	return done, busy
}

// flush waits until the leader has sent all that has its turn now, and reports whether it has. It gives up after
// stallTime, or when enough is closed.
//
// After the last flush the leader takes no more packets. They would count as dequeued, and find their socket closed.
func (s *sender) flush(enough <-chan struct{}, last bool) bool {
	s.mu.Lock()
	s.lastFlush = s.lastFlush || last
	if s.flushed == nil {
		s.flushed = make(chan struct{})
		s.interrupt()
	}
	flushed := s.flushed
	s.mu.Unlock()

	timeout := time.NewTimer(stallTime)
	defer timeout.Stop()
	select {
	case <-flushed:
		return true
	case <-enough:
	case <-s.stopped:
	case <-timeout.C:
	}
	return false
}

// takeForFlush fills the batch without waiting. If there is nothing to take, the flush is complete. It returns
// [net.ErrClosed] if that was the last.
func (s *sender) takeForFlush(limit int) (n int, err error) {
	s.mu.Lock() // throughout, so that no later flush is answered by this look at the queue
	defer s.mu.Unlock()
	for ; n < limit; n++ {
		var ok bool
		if s.batch[n], s.metas[n], ok = s.link.shaper.TryDequeue(); !ok {
			break
		}
	}
	if n == 0 {
		close(s.flushed)
		s.flushed = nil
		s.waiting, s.interrupt = context.WithCancel(context.Background())
		if s.lastFlush {
			return 0, net.ErrClosed
		}
	}
	return n, nil
}
