package faba

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/storage/buffer"
)

// draw judges a packet by its flow's bucket, which is active.
func (p *policer) draw(slot int, g *group, weight, cost int64, tos qdisc.TOS) (verdict qdisc.Verdict, load int64) {
	b := &p.slots[slot]
	if g.atEase(b, weight) && p.profile == nil && !p.above(p.long) {
		load = g.spill(b, weight) + cost
		g.take(b, weight, cost)
		return qdisc.Queued, load
	}
	lack := (b.fullAt - g.level) * weight
	if lack >= int64(b.height) {
		if !p.above(p.idle) { // the link is about to go idle
			return qdisc.Queued, heavy
		}
		b.noteRefused()
		return qdisc.OverShare, heavy
	}
	height, due := int64(b.height), g.height*weight
	if lack < 0 {
		b.noteUnused(p.packets(-lack))
		lack, height = g.spill(b, weight), max(height, due)
	}
	height = min(height, lack+max(due, g.savings)) // what it has saved lasts only as far as the queue allows
	b.height = float32(height)

	// A bucket that has grown by saving is judged by the height that it is due.
	left, due := height-lack, min(height, due)
	if load = lack + cost; b.overrun() > 0 || left < lack {
		load = heavy
	}
	if p.above(p.long) {
		if left = p.ration(b, lack, left, due); left <= 0 {
			b.noteRefused()
			return qdisc.OverShare, heavy
		}
	}
	if verdict = p.warn(slot, float64(left)/float64(due), tos); verdict.Accepted() {
		g.take(b, weight, cost)
		b.noteAccepted()
	}
	return verdict, load
}

// ration returns how many of the tokens left in a bucket may be spent while the queue is long. A flood, which has
// lost a whole bucketful and gone on, loses them for good: it would spend them in pulses that stall everyone else.
func (p *policer) ration(b *bucket, lack, left, due int64) int64 {
	if float64(b.overrun())*p.packet > 2*min(float64(due), p.room) {
		left = min(left, 1+p.lot)
		b.height = float32(lack + left)
	}
	return min(left, p.squeeze(due)-lack)
}

// warn picks the packets that tell their senders to slow down, by the fill of their buckets. A flow gets one signal
// when its bucket sinks low, and no other until the fill has doubled. A second would halve TCP's window twice, and its
// bucket would overflow to the floods. A mark comes at twice the fill of a drop.
func (p *policer) warn(slot int, fill float64, tos qdisc.TOS) qdisc.Verdict {
	b, signal, low := &p.slots[slot], buffer.Signal(p.ecn, tos), 1.0/warnParts
	if signal == qdisc.Marked {
		low *= 2
	}
	switch {
	case p.profile != nil:
		if p.above(p.idle) && p.random.Chance(p.profile(min(fill, 1))) {
			return signal
		}
	case fill > 2*low:
		b.status &^= warned
	case fill < low && p.above(p.idle):
		// Only a sender that is about to lose packets gets more marks, and only while its bucket still sinks.
		h, level := &p.histories[slot], uint8(128*fill)
		if !b.is(warned) || signal == qdisc.Marked && fill < low/2 && level <= h.markedAt {
			b.status |= warned
			h.markedAt = level
			return signal
		}
	}
	return qdisc.Queued
}
