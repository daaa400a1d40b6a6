package faba

import (
	"math"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/algorithm/tree"
)

// Each function that judges a packet also returns its flow's load, by which Express picks a lane. That is the tokens
// that its bucket lacks once the packet is accepted, or heavy.
const heavy = 1 << 62

// admit judges a packet that fits the queue, and if it accepts it, takes its tokens. The slot is -1 if the packet's
// flow is unknown.
func (p *policer) admit(at address, slot int, m member, cost int64, tos qdisc.TOS) (verdict qdisc.Verdict, load int64) {
	if p.calm = p.calm && !p.above(p.short); p.calm {
		// The flow is only remembered, so that it is not new when an overload begins.
		if slot < 0 {
			p.add(at, m, p.now(), true)
		} else {
			p.graduate(slot, m)
			p.noteCalm(slot)
		}
		return qdisc.Queued, cost
	}
	if slot >= 0 && p.slots[slot].is(active) {
		m.leaf = p.member(slot).leaf // it differs only if two flows have one address
	}
	c, share := &p.classes.nodes[m.leaf], p.classes.settle(m.leaf)
	if slot < 0 || !p.graduate(slot, m) {
		c.groups[established].excess += cost
		if slot < 0 || p.tooYoung(c, slot) {
			if m.leaf != tree.Root {
				c.size(p.sizes, share)
			}
			return p.admitFirst(c, at, slot, m, cost)
		}
	}

	b := &p.slots[slot]
	wasActive, missed := b.is(active), max(-p.lack(slot), 0)
	if !wasActive {
		p.activate(slot, m, 0)
	} else if p.member(slot).weight != m.weight {
		p.move(slot, m.weight, b.age())
	}
	if !wasActive || p.members != nil { // else the heights are those of the last refill
		c.size(p.sizes, share)
	}
	g, weight := p.place(slot)
	if !wasActive {
		// The bucket grows by a part of the refills that it had no use for, so that a flow that has been under its
		// share can send a longer burst.
		b.height = float32(max(min(int64(b.height)+missed/saveParts, g.savings), g.height*weight))
		b.noteUnused(p.packets(missed))
		p.crowd.note(c, cost)
	}
	lacking := g.lack
	verdict, load = p.draw(slot, g, weight, cost, tos)
	if g.lack > lacking {
		p.classes.charge(m.leaf, cost)
	}
	return verdict, load
}

// noteCalm counts a packet that is accepted while the link keeps up.
func (p *policer) noteCalm(slot int) {
	b := &p.slots[slot]
	b.noteAccepted()
	if b.status &^= warned; b.status%oneOverrun == established {
		p.histories[slot].noteIdle(p.now())
	}
}

// graduate counts a packet. It reports whether its flow is established, and makes it so if its probation is over.
func (p *policer) graduate(slot int, m member) bool {
	b, h := &p.slots[slot], &p.histories[slot]
	if b.is(established) {
		return true
	}
	h.packets = min(h.packets, math.MaxUint8-1) + 1
	var debt int64
	if b.is(active) {
		debt = p.packets(max(p.lack(slot), 0))
	}
	if h.since(p.now()) < p.probation.length(debt, p.now()) {
		return false
	}
	p.move(slot, m.weight, established)

	// A flood of new flows may have left it too low to take its part of a refill.
	g, weight := p.place(slot)
	b.height = max(b.height, float32(min(p.lot, g.height*weight)))
	return true
}

// tooYoung reports whether a new flow has to do without a bucket of its own for now. In a flood of short-lived flows,
// the buckets of those that have ended would take most of the refills, and starve a flow that lasts. So the more
// such buckets there are, the longer a flow waits for one.
func (p *policer) tooYoung(c *class, slot int) bool {
	return !p.slots[slot].is(active) && c.flooded(&c.groups[established]) &&
		p.histories[slot].since(p.now()) < min(waitPerBucket*c.groups[fresh].count, longestWait)
}

// admitFirst judges one of a flow's first packets, which all draw on one bucket.
func (p *policer) admitFirst(c *class, at address, slot int, m member, cost int64) (verdict qdisc.Verdict, load int64) {
	c.groups[fresh].excess += cost
	most, load := c.burst, cost
	if c.flooded(&c.groups[fresh]) {
		most, load = min(most, 1+int64(p.aim)), heavy
	} else if slot >= 0 {
		load *= int64(p.histories[slot].packets)
	}
	if c.firstLack == 0 || c.firstHeight > c.firstLack+most {
		c.firstHeight = c.firstLack + most
	}
	switch {
	case c.firstLack < min(c.firstHeight, p.squeeze(c.burst)):
		c.firstLack += cost
		p.crowd.note(c, cost)
		p.classes.charge(m.leaf, cost)
	case p.above(p.idle):
		verdict = qdisc.OverShare
	}
	if slot < 0 { // a flow that is refused is remembered too, so that its probation runs while it waits to try again
		p.add(at, m, p.now(), verdict.Accepted())
	}
	return verdict, load
}
