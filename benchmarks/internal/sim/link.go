package sim

import (
	"time"

	"github.com/qdisc/qdisc"
)

// Packet is the item that the simulator gives to a queue.
type Packet struct {
	flow, hop int32
	to        *receiver // nil unless the packet is TCP's
	seq       int64
	sent      time.Duration
	arrived   time.Duration // at the queue that it is in
	waited    time.Duration // in all queues so far
}

// link sends one packet at a time from its queue. The packet on the wire is not in the queue.
type link struct {
	net   *network
	rate  qdisc.Rate
	queue Queue

	busy   bool
	packet Packet
	meta   qdisc.Meta
	onSent func()

	retryAt time.Duration // the latest time for which a retry was set, if the queue holds packets back

	packets, bytes int           // in the queue
	settled        time.Duration // the tally covers the time up to here
	tally          linkTally
	series         []float64
}

type linkTally struct {
	busy                 time.Duration
	packetTime, byteTime float64 // the backlog's integral over nanoseconds
	delays               histogram
}

func newLink(n *network, cfg Link, seed uint64) (*link, error) {
	queue, err := cfg.Queue(func() time.Duration { return n.now }, seed)
	if err != nil {
		return nil, err
	}
	l := &link{net: n, rate: cfg.Rate, queue: queue}
	l.onSent = l.sent
	if cfg.SwapEvery > 0 {
		other := cfg.OtherRate
		var swap func()
		swap = func() {
			l.rate, other = other, l.rate
			n.after(cfg.SwapEvery, swap)
		}
		n.after(cfg.SwapEvery, swap)
	}
	queue.OnEvict(func(p Packet, meta qdisc.Meta, _ qdisc.Verdict) {
		l.packets, l.bytes = l.packets-1, l.bytes-meta.Size
		n.flows[p.flow].tally.lost++
	})
	return l, nil
}

// transmission returns how long size bytes take at a rate: at least a nanosecond, so that time moves on.
func transmission(size int, rate qdisc.Rate) time.Duration {
	return max(1, time.Duration(float64(size)*8e9/float64(rate)+0.5))
}

func (l *link) arrive(p Packet, meta qdisc.Meta) {
	l.settle()
	p.arrived = l.net.now
	if l.queue.Enqueue(p, meta).Accepted() {
		l.packets, l.bytes = l.packets+1, l.bytes+meta.Size
	} else {
		l.net.flows[p.flow].tally.lost++
	}
	if !l.busy {
		l.sendNext()
	}
}

func (l *link) sendNext() {
	if l.packet, l.meta, l.busy = l.queue.Dequeue(); !l.busy {
		l.retryLater()
		return
	}
	l.packets, l.bytes = l.packets-1, l.bytes-l.meta.Size
	wait := l.net.now - l.packet.arrived
	l.packet.waited += wait
	l.tally.delays.add(wait)
	l.net.after(transmission(l.meta.Size, l.rate), l.onSent)
}

// retryLater asks an idle link's queue again when it may have stopped holding its packets back.
func (l *link) retryLater() {
	t, ok := l.queue.(qdisc.Throttler)
	if !ok {
		return
	}
	if wait := t.RetryAfter(); wait > 0 && l.net.now+wait != l.retryAt {
		l.retryAt = l.net.now + wait
		l.net.after(wait, func() {
			if !l.busy {
				l.settle()
				l.sendNext()
			}
		})
	}
}

func (l *link) sent() {
	l.settle()
	p, meta := l.packet, l.meta
	l.sendNext()
	p.hop++
	l.net.flows[p.flow].forward(p, meta)
}

// settle brings the tally up to the present. It comes before every change of state.
func (l *link) settle() {
	elapsed := l.net.now - l.settled
	l.settled = l.net.now
	if l.busy {
		l.tally.busy += elapsed
	}
	l.tally.packetTime += float64(l.packets) * float64(elapsed)
	l.tally.byteTime += float64(l.bytes) * float64(elapsed)
}

func (l *link) startMeasuring() {
	l.settle()
	l.tally = linkTally{}
}

func (l *link) result(span time.Duration) LinkResult {
	l.settle()
	return LinkResult{
		Use:            float64(l.tally.busy) / float64(span),
		MeanQueue:      l.tally.packetTime / float64(span),
		MeanQueueBytes: l.tally.byteTime / float64(span),
		MeanDelay:      l.tally.delays.mean(),
		P99Delay:       l.tally.delays.quantile(0.99),
		Series:         l.series,
		Queue:          l.queue,
	}
}
