package packetconn

import (
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/internal/egress"
)

const (
	// The longest UDP payloads. IPv4's length field counts the IP header too, and IPv6's does not.
	maxPayload6 = 1<<16 - 1 - 8
	maxPayload4 = maxPayload6 - 20

	// maxSegments is the most that Linux cuts one write into (UDP_MAX_SEGMENTS).
	maxSegments = 128
)

var errNoAddress = errors.New("missing address")

// WriteTo queues a copy of payload for addr. It never blocks, and returns len(payload) whether the discipline
// keeps the packet or drops it.
//
// It fails, and queues nothing, after Drain or Close, past the write deadline, for a packet or a class that
// could never be sent, and once for an earlier packet to addr that the socket has refused in the last second.
// The error is a [*net.OpError].
func (c *Conn) WriteTo(payload []byte, addr net.Addr) (int, error) {
	err := errNoAddress
	if to, ok := newDestination(addr, c.link.peers); ok {
		err = c.write(payload, to, addr, control{}, nil)
	}
	if err != nil {
		return 0, c.opError("write", addr, err)
	}
	return len(payload), nil
}

// write queues a packet, or one for each of its segments. The caller's addr is for Classify, and may be nil. The
// control messages in oob go with every segment.
func (c *Conn) write(payload []byte, to destination, addr net.Addr, ctl control, oob []byte) error {
	if err := c.check(payload, to, ctl); err != nil {
		return err
	}
	count := ctl.segments(len(payload))
	c.pending.Add(int64(count)) // before the check below, so that a Drain cannot miss these packets
	l := c.link
	if c.refusing.Load() {
		c.finishPending(count)
		l.refusedClosed.add(count, len(payload))
		return net.ErrClosed
	}
	if c.kind != kernelUDP {
		c.notePeer(to.key)
	}
	if c.lanes.Load() > 0 && l.sender.laneIsFull(c.laneKey(to)) {
		c.finishPending(count)
		l.refusedFull.add(count, len(payload))
		return nil
	}

	if addr == nil && l.classify != nil {
		addr = to.addr()
	}
	if count > 1 {
		return c.enqueueSegments(payload, to, addr, ctl, oob)
	}
	ctl.segment = 0
	meta := c.meta(payload, to, addr, ctl)
	p := l.packets.get(c, payload, to, ctl, oob)
	return c.handleVerdict(p, meta, l.shaper.Enqueue(p, meta))
}

// check returns the error for a write that is not to be queued.
func (c *Conn) check(payload []byte, to destination, ctl control) error {
	if c.refusing.Load() {
		return nil // The write is counted, and then fails.
	}
	if deadline := c.deadline.Load(); deadline != nil && time.Until(*deadline) <= 0 {
		return os.ErrDeadlineExceeded
	}
	switch size := len(payload); {
	case size > qdisc.MaxSize, to.udp.IsValid() && size > maxPayload6, to.udp.Addr().Is4() && size > maxPayload4:
		return syscall.EMSGSIZE
	case ctl.segments(size) > maxSegments:
		return syscall.EINVAL
	case c.connected && !to.connected:
		return net.ErrWriteToConnected
	case !c.fullUDP:
		return c.failures.take(to.key)
	default:
		return nil
	}
}

// enqueueSegments queues each segment of an offloaded write as a packet of its own. Each is then charged, paced,
// marked and dropped as the link will see it, and other flows' packets can leave between them. The sender joins
// those that leave together.
func (c *Conn) enqueueSegments(payload []byte, to destination, addr net.Addr, ctl control, oob []byte) (err error) {
	var (
		packets  [batchSize]*Packet
		metas    [batchSize]qdisc.Meta
		verdicts [batchSize]qdisc.Verdict
	)
	for len(payload) > 0 {
		n := 0
		for ; n < batchSize && len(payload) > 0; n++ {
			segment := payload[:min(int(ctl.segment), len(payload))]
			payload = payload[len(segment):]
			metas[n] = c.meta(segment, to, addr, ctl)
			packets[n] = c.link.packets.get(c, segment, to, ctl, oob)
		}
		if c.link.shaper.EnqueueBatch(packets[:n], metas[:n], verdicts[:n]) == n {
			continue
		}
		for i, p := range packets[:n] {
			if failed := c.handleVerdict(p, metas[i], verdicts[i]); failed != nil {
				err = failed
			}
		}
	}
	return err
}

// meta describes a packet to the discipline.
func (c *Conn) meta(payload []byte, to destination, addr net.Addr, ctl control) qdisc.Meta {
	l := c.link
	meta := qdisc.Meta{Flow: to.key ^ c.salt, Size: len(payload), TOS: ctl.tos}
	switch {
	case l.classify != nil:
		meta = egress.Reclassify(meta, l.classify(payload, addr))
	case l.flows != nil && to.udp.IsValid():
		if meta.Flow = l.flows.AddrPort(to.udp); l.byPort {
			meta.Flow ^= c.salt
		}
		if l.classes {
			meta.Class = l.flows.Class(to.udp.Addr())
		}
	}
	if c.share.Flow != 0 {
		meta.Flow = c.share.Flow
	}
	if c.share.Class != 0 {
		meta.Class = c.share.Class
	}
	return meta
}

// handleVerdict releases a packet that was refused, and returns the write's error.
func (c *Conn) handleVerdict(p *Packet, meta qdisc.Meta, verdict qdisc.Verdict) error {
	if !verdict.Accepted() {
		c.link.release(p)
	}
	switch verdict {
	case qdisc.Closed:
		return net.ErrClosed
	case qdisc.BadClass:
		return fmt.Errorf("packetconn: the discipline has no class %d", meta.Class)
	default:
		return nil
	}
}

// notePeer finds out whether the socket has more than one destination.
func (c *Conn) notePeer(key uint64) {
	if !c.manyPeers.Load() && c.firstPeer.Load() != key && !c.firstPeer.CompareAndSwap(0, key) && c.firstPeer.Load() != key {
		c.manyPeers.Store(true)
	}
}
