package faba

import (
	"math"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/algorithm/tree"
	"github.com/qdisc/qdisc/internal/storage/buffer"
)

// Each function here that judges a packet also returns its flow's load: the tokens that its bucket lacks once the
// packet is accepted, or heavy.
const heavy = math.MaxInt64

// admit judges a packet that fits a queue without weights or a tree. It also returns the home of the packet's flow.
func (p *policer) admit(key uint64, size int, tos qdisc.TOS) (verdict qdisc.Verdict, load int64, home int) {
	at := p.locate(key)
	slot := at.home
	if p.large {
		p.prefetch(at)
	}
	if p.slots[slot].tag != at.tag {
		slot = p.find(at)
	}
	switch b := &p.slots[max(slot, 0)]; {
	case slot >= 0 && p.calm && b.state&established != 0 && !p.above(p.short):
		p.noteCalm(b)
		load = 1
	case slot >= 0 && b.state == established|active: // the commonest case under overload
		verdict, load = p.draw(b, &p.root.groups[established], 1, p.cost(size), tos)
	default:
		verdict, load = p.arrive(at, slot, member{weight: 1}, p.cost(size), tos)
	}
	return verdict, load, at.home
}

// arrive judges any packet that fits the queue, and if it accepts it, takes its tokens. The slot is -1 if the
// packet's flow is unknown.
func (p *policer) arrive(at address, slot int, m member, cost int64, tos qdisc.TOS) (verdict qdisc.Verdict, load int64) {
	if p.calm = p.calm && !p.above(p.short); p.calm {
		// The flow is only remembered, so that it is not new when an overload begins.
		if slot < 0 {
			slot = p.add(at, m, true)
		} else {
			p.graduates(slot, m, cost)
		}
		p.noteCalm(&p.slots[slot])
		return qdisc.Queued, cost
	}
	if slot >= 0 && p.slots[slot].state&active != 0 {
		m.leaf = p.member(slot).leaf // it differs only if two flows have one address
	}
	c, share := &p.classes.nodes[m.leaf], p.classes.settle(m.leaf)
	isNew := slot < 0 || !p.graduates(slot, m, cost)
	if isNew {
		c.groups[established].excess += cost
	}
	if slot < 0 || isNew && p.slots[slot].turnedAway() {
		if m.leaf != tree.Root {
			c.size(p.depth*share, p.room*share, p.savings*share)
		}
		return p.arriveFirst(c, at, slot, m, cost)
	}

	b := &p.slots[slot]
	wasActive, missed := b.state&active != 0, -p.lack(slot)
	if !wasActive {
		p.activate(slot, m, 0)
	} else if p.member(slot).weight != m.weight {
		p.move(slot, m.weight, b.state&established)
	}
	c.size(p.depth*share, p.room*share, p.savings*share)
	g, weight := p.place(slot)
	if !wasActive { // it is as if the bucket had overflowed all along: see draw
		missed = max(missed, 0)
		b.height = float32(max(int64(b.height)+min(missed/saveParts, g.savings), g.height*weight))
		p.pardon(b, missed)
		p.probation.noteReturn(b)
	}
	lacking := g.lack
	verdict, load = p.draw(b, g, weight, cost, tos)
	if g.lack > lacking {
		p.classes.charge(m.leaf, cost)
	}
	return verdict, load
}

// noteCalm counts a packet that is accepted while the link keeps up.
func (p *policer) noteCalm(b *bucket) {
	p.probation.now++
	b.overrun, b.warned = max(b.overrun, 1)-1, 0
	if b.state == established {
		b.stamp, b.offered = p.probation.stamp(), 0
	}
}

// graduates reports whether a flow is established, and makes it so if its probation is over.
func (p *policer) graduates(slot int, m member, cost int64) bool {
	b := &p.slots[slot]
	if b.state&established == 0 && p.probation.over(b, float64(cost)/p.packet) {
		if b.turnedAway() {
			b.warned = 0
		}
		p.move(slot, m.weight, established)

		// A flood of new flows may have left it too low to take its part of a refill.
		g, weight := p.place(slot)
		b.height = max(b.height, float32(min(p.lot, g.height*weight)))
	}
	return b.state&established != 0
}

// arriveFirst judges a packet of a flow that has had none accepted.
func (p *policer) arriveFirst(c *class, at address, slot int, m member, cost int64) (verdict qdisc.Verdict, load int64) {
	c.groups[fresh].excess += cost
	most, load := c.burst, cost
	if c.flooded(&c.groups[fresh]) {
		most, load = min(most, 1+int64(p.aim)), heavy
	}
	if c.firstLack == 0 || c.firstHeight > c.firstLack+most {
		c.firstHeight = c.firstLack + most
	}
	switch {
	case c.firstLack < min(c.firstHeight, p.squeeze(c.burst)):
		c.firstLack += cost
		p.classes.charge(m.leaf, cost)
	case p.above(p.idle):
		verdict = qdisc.OverShare
	}

	// A flow that is refused is remembered too, so that its probation runs while it waits to try again.
	if slot < 0 {
		slot = p.add(at, m, verdict.Accepted())
	}
	switch {
	case verdict.Accepted():
		p.slots[slot].warned = 0
		p.probation.now++
	case slot >= 0:
		p.slots[slot].warned = 1
	}
	return verdict, load
}

// draw judges a packet by its flow's bucket, which is active.
func (p *policer) draw(b *bucket, g *group, weight, cost int64, tos qdisc.TOS) (verdict qdisc.Verdict, load int64) {
	lack, height := (b.fullAt-g.level)*weight, int64(b.height)
	if lack >= height {
		return p.arriveEmpty(b), heavy
	}

	// What a full bucket has spilled goes to the others. But the bucket grows by a part of it, up to a limit, so that a
	// flow that has been under its share can send a longer burst. None of this branches: it is hard to predict.
	due, spilled := g.height*weight, max(-lack, 0)
	b.fullAt += max(g.level-b.fullAt, 0)
	g.spare += spilled
	lack += spilled
	if grown := max(height+int64(uint64(spilled)/saveParts), due); spilled > 0 {
		height = grown
	}
	height = min(height, lack+max(due, g.savings))
	b.height = float32(height)

	// In the usual states of a light flow and of a flood, weigh would do nothing.
	left, due := height-lack, min(height, due)
	switch {
	case p.profile != nil || p.above(p.long):
	case left > due>>1 && b.overrun == 0 && b.warned == 0:
		return qdisc.Queued, p.take(b, g, weight, cost, lack, left)
	case left < due>>3 && b.warned > 0 && !p.ecn:
		return qdisc.Queued, p.take(b, g, weight, cost, lack, left)
	}
	if verdict = p.weigh(b, lack, left, due, spilled, tos); !verdict.Accepted() {
		return verdict, heavy
	}
	return verdict, p.take(b, g, weight, cost, lack, left)
}

// take takes an accepted packet's tokens from a bucket, and returns its flow's load.
func (p *policer) take(b *bucket, g *group, weight, cost, lack, left int64) (load int64) {
	p.probation.now++
	g.take(b, weight, cost)
	if b.overrun > 0 {
		b.overrun--
		return heavy
	}
	if left < lack {
		return heavy
	}
	return lack + cost
}

// weigh judges a packet whose bucket has tokens left, of those that it is due.
func (p *policer) weigh(b *bucket, lack, left, due, spilled int64, tos qdisc.TOS) qdisc.Verdict {
	p.pardon(b, spilled)
	if p.above(p.long) {
		if left = p.ration(b, lack, left, due); left <= 0 {
			return b.refuse()
		}
	}
	return p.warn(b, float64(left)/float64(due), tos)
}

// arriveEmpty refuses a packet whose bucket is empty, unless the link is about to go idle.
func (p *policer) arriveEmpty(b *bucket) qdisc.Verdict {
	if !p.above(p.idle) {
		p.probation.now++
		return qdisc.Queued
	}
	return b.refuse()
}

// refuse counts a packet that finds no tokens.
func (b *bucket) refuse() qdisc.Verdict {
	b.overrun = min(b.overrun, 8*minProbation) + 2
	return qdisc.OverShare
}

// pardon takes tokens that a flow has left unused off its overrun.
func (p *policer) pardon(b *bucket, unused int64) {
	if b.overrun > 0 {
		b.overrun -= uint16(min(float64(b.overrun), float64(unused)/p.packet))
	}
}

// ration returns how many of the tokens left in a bucket may be spent while the queue is long. A flood, which has
// lost a whole bucketful and gone on, loses them for good: it would spend them in pulses that stall everyone else.
func (p *policer) ration(b *bucket, lack, left, due int64) int64 {
	if float64(b.overrun)*p.packet > 2*min(float64(due), p.room) {
		left = min(left, 1+p.lot)
		b.height = float32(lack + left)
	}
	return min(left, p.squeeze(due)-lack)
}

// warn picks the packets that tell their senders to slow down, by the fill of their buckets.
func (p *policer) warn(b *bucket, fill float64, tos qdisc.TOS) qdisc.Verdict {
	signal, low := buffer.Signal(p.ecn, tos), warnFill
	if signal == qdisc.Marked {
		low *= 2
	}
	switch {
	case p.profile != nil:
		if p.above(p.idle) && p.random.Chance(p.profile(min(fill, 1))) {
			return signal
		}
	case fill > rearm*low:
		b.warned = 0
	case fill < low && p.above(p.idle):
		// One signal for each dip. A second would halve TCP's window twice, and its bucket would overflow to
		// the floods. Only a sender that is about to lose packets gets more marks, and only while it still sinks.
		const steps = 128
		if sunk := uint8(steps * (1 - fill)); b.warned == 0 || signal == qdisc.Marked && fill < warnFill && sunk >= b.warned {
			b.warned = sunk
			return signal
		}
	}
	return qdisc.Queued
}
