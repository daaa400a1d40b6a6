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
// has what happens when packets leave, and admit.go what happens when they arrive.
//
// The tokens that the buckets lack are either queued or withheld. So withholding lowers all buckets alike,
// and deep buckets need not mean a long queue. A packet that is accepted without drawing on a bucket rides on
// withheld tokens, which may leave fewer than none.
type policer struct {
	backlog
	buckets
	root *class

	calm    bool    // no tokens are withheld, and while the queue stays short no packet takes any
	savings float64 // the tokens that a light flow may save up

	// A refill is due when a lot of tokens has come back. Those of packets that were shed count too.
	lot, due, shed int64

	large bool   // see largeTable
	lists []list // those of the lanes, if there are any, to prefetch

	express, ecn bool
	profile      func(fill float64) float64
	random       random.Source
	meter        meter
}

func (p *policer) init(queue *ledger.Ledger, cfg *Config, maxFlows int, k *classifier, source random.Source) {
	p.express, p.ecn, p.profile, p.random = cfg.Express, cfg.ECN, cfg.Profile, source
	p.backlog = newBacklog(queue)
	p.buckets = newBuckets(maxFlows, k, p.random.Mixer())
	p.large = maxFlows > largeTable
	p.root, p.calm = &p.classes.nodes[tree.Root], true
	p.meter = newMeter(cfg.Target, cfg.Clock)
	p.retune(0)
	p.due = p.lot
}

// depart takes back the tokens of a packet that has left the queue, and reports whether a refill is due.
func (p *policer) depart(cost int64) bool {
	p.due -= cost
	return p.due <= 0 || p.queue.Len() == 0
}

// refill hands out the tokens that have come back: fewer while the backlog is above the aim, and more while it
// is below.
func (p *policer) refill() {
	returned, queued := p.lot-p.due, p.queued()
	retimed := p.meter.record(returned-p.shed, queued, p.queue.Len())
	if !p.calm || p.active.len() > 0 || p.root.lack() > 0 {
		pace := fastfloat.Max(1-gain*(float64(queued)/p.aim-1), 0.5)
		if p.above(p.crowded) {
			pace = fastfloat.Max(pace-p.crowding(), 0)
		}
		amount, lacking := int64(pace*float64(returned)), p.root.lack()
		if queued == 0 { // nobody wants the link, so debts fade
			amount += lacking / releaseParts
		}
		var slack int64
		if p.above(p.short) {
			lacking -= queued // the tokens of queued packets have not come back yet
			slack = int64(p.packet)
		}
		p.classes.refill(max(min(amount, lacking), 0), returned, min(1+int(float64(returned)/p.packet), refillPackets))
		p.sweep(fresh, 0)
		p.sweep(established, slack)
		p.queue.SetFlows(p.active.len())
		p.calm, retimed = slack == 0 && p.root.lack() <= queued, true
	}
	if retimed {
		p.retune(queued)
	}
	p.due, p.shed = p.lot, 0
}

// retune works out all that depends on the link's speed, the backlog and the number of flows.
func (p *policer) retune(queued int64) {
	p.resize(p.active.len(), p.meter.backlog, p.express)
	p.probation.resize(p.depth / p.packet)
	p.lot = int64(fastfloat.Min(idleShare*p.aim, refillPackets*p.packet))

	// Savings shrink as the queue grows, since many flows could spend theirs at once.
	p.savings = fastfloat.Max(fastfloat.Min(p.aim+burstShare*p.depth, crowdedShare*p.room)-float64(queued), 0)
	p.root.size(p.depth, p.room, p.savings)
}
