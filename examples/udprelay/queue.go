package main

import (
	"context"
	"net"
	"sync"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/delay"
	"github.com/qdisc/qdisc/examples/internal/metrics"
	"github.com/qdisc/qdisc/shaper"
	"github.com/qdisc/qdisc/spec"
)

// The bytes that IP and UDP add to a payload.
const (
	ipv4Overhead = 20 + 8
	ipv6Overhead = 40 + 8
)

// packet is a datagram from a client, or for one.
type packet struct {
	payload []byte
	path    path
}

var packets = sync.Pool{New: func() any { return new(packet) }}

func newPacket(payload []byte, on path) *packet {
	p := packets.Get().(*packet)
	p.payload, p.path = append(p.payload[:0], payload...), on
	return p
}

func (p *packet) free() { packets.Put(p) }

// queue is what the relay needs of a shaper. It is an interface so that the benchmark can put a channel in
// the shaper's place.
type queue interface {
	Enqueue(*packet, qdisc.Meta) qdisc.Verdict
	Dequeue(context.Context) (*packet, qdisc.Meta, error)
	Drain(context.Context) error
	Close() error
	Stats() qdisc.Stats
}

// newQueue returns a paced queue for packets that leave from or toward addr, and the source of its metrics.
func newQueue(o options, name string, rate qdisc.Rate, addr *net.UDPAddr) (queue, metrics.Queue, error) {
	clock := new(qdisc.BatchClock) // one reading serves the shaper, the discipline and the delay histogram
	o.queue.Clock = clock.Now
	q, err := newDiscipline(o.queue, o.metrics != "")
	if err != nil {
		return nil, metrics.Queue{}, err
	}
	cfg := shaper.Config{Rate: rate, Overhead: ipv6Overhead, Framing: o.framing, Clock: clock}
	if addr.IP.To4() != nil {
		cfg.Overhead = ipv4Overhead
	}
	s, err := shaper.New(q, cfg)
	if err != nil {
		return nil, metrics.Queue{}, err
	}
	s.OnEvict(func(p *packet, _ qdisc.Meta, _ qdisc.Verdict) { p.free() })
	return s, metrics.Queue{Name: name, Source: s, Discipline: q}, nil
}

func newDiscipline(s spec.Spec, measureDelay bool) (qdisc.Discipline[*packet], error) {
	if !measureDelay {
		return spec.Build[*packet](s)
	}
	q, err := spec.Build[delay.Item[*packet]](s)
	if err != nil {
		return nil, err
	}
	return delay.New(q, delay.Config{Clock: s.Clock})
}
