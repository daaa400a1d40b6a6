package faba

import (
	"github.com/qdisc/qdisc/internal/algorithm/tree"
	"github.com/qdisc/qdisc/internal/base/fastfloat"
	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

// refillPackets is about the most departures between two refills.
const refillPackets = 32

// policer is the default algorithm: deep buckets, refilled evenly at a pace that the backlog steers. This file
// has what happens when packets leave, and admit.go and draw.go what happens when they arrive.
//
// The tokens that the buckets lack are either queued or withheld. So withholding lowers all buckets alike,
// and deep buckets need not mean a long queue. A packet that is accepted without drawing on a bucket rides on
// withheld tokens, which may leave fewer than none.
type policer struct {
	backlog
	buckets
	root *class

	calm bool // no tokens are withheld, and while the queue stays short no packet takes any

	// Up to this length Enqueue and Dequeue may take their shortcuts. It is zero with weights, a tree, a Profile or a
	// Framing.
	usual threshold
	plain bool // there are no weights, tree or Profile

	// A refill is due when a lot of tokens has come back. Those of packets that were shed count too.
	lot, due, shed int64
	crowd          crowd

	express, ecn bool
	profile      func(fill float64) float64
	random       random.Source
	meter        meter
}

func (p *policer) init(queue *ledger.Ledger, cfg *Config, maxFlows int, k *classifier, source random.Source) {
	p.express, p.ecn, p.profile, p.random = cfg.Express, cfg.ECN, cfg.Profile, source
	p.backlog = newBacklog(queue)
	p.buckets = newBuckets(maxFlows, k, p.random.Mixer())
	p.plain = k.plain() && cfg.Profile == nil
	p.root, p.calm = &p.classes.nodes[tree.Root], true
	p.meter = newMeter(cfg.Target, cfg.Clock)
	p.retune()
	p.due = p.lot
}

// now returns the time by which the age of a flow is told: the number of packets accepted so far.
func (p *policer) now() int64 { return p.queue.Accepted() }

// refill hands out the tokens that have come back: fewer while the backlog is above the aim, and more while it
// is below.
func (p *policer) refill() {
	returned, queued := p.lot-p.due, p.queued()
	retimed := p.meter.record(returned-p.shed, queued, p.queue.Len())
	if !p.calm || p.active.len() > 0 || p.root.lack() > 0 {
		p.crowd.update(returned, burstShare*p.depth)
		pace := 1 - fastfloat.Min(gain*(float64(queued)/p.aim-1), 0.5)*(1-p.crowd.part)
		if p.above(p.crowded) {
			pace = fastfloat.Max(pace-p.crowding(), 0)
		}
		amount, lacking := int64(pace*float64(returned)), p.root.lack()
		if queued == 0 { // nobody wants the link, so debts fade
			amount += lacking / releaseParts
		}
		var slack int64
		busy := p.above(p.short)
		if busy {
			// Full buckets that stay active hide their overflow from the others, so it must be small beside the lack.
			old := &p.root.groups[established]
			slack = int64(fastfloat.Min(p.packet, float64(old.lack)/float64(p.active.lists[established].len+1)))
			lacking -= queued // the tokens of queued packets have not come back yet
		}
		p.classes.refill(max(min(amount, lacking), 0), returned, min(1+int(p.packets(returned)), refillPackets))
		p.sweep(fresh, 0, p.now())
		p.sweep(established, slack, p.now())
		p.queue.SetFlows(p.active.len())
		p.calm, retimed = !busy && p.root.lack() <= queued, true
	}
	if retimed {
		p.retune()
	}
	p.due, p.shed = p.lot, 0
}

// retune works out all that depends on the link's speed, the backlog and the number of flows.
func (p *policer) retune() {
	p.resize(p.active.len(), p.meter.backlog, p.express, p.root.flooded(&p.root.groups[fresh]))
	p.root.size(p.sizes, 1)
	p.lot = int64(fastfloat.Min(idleShare*p.aim, refillPackets*p.packet))
	p.setFramed(p.framed)
}

// setFramed notes whether the link has a Framing, and sets usual.
func (p *policer) setFramed(framed bool) {
	p.framed = framed
	if p.usual = p.long; !p.plain || framed {
		p.usual = threshold{}
	}
}
