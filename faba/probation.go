package faba

import "math"

// probation decides how long a flow counts as new. New flows together are sure of only half of the link, so a
// flood cannot gain by changing its flow number. Time is counted in packets that the queue has accepted.
//
// A flow that sends little is established soon after minProbation. One that sends much stays new for longer,
// until it could have drained all buckets. If flooding flows outlast even that and then vanish, the next ones
// have to last twice as long as they did.
type probation struct {
	now     int64
	longest uint32 // for a flow that does not overrun its bucket

	// The probation of flows that overrun their buckets shrinks by one packet in lightSpacing, to nothing at this time.
	strictUntil int64
}

// stamp returns the time as a bucket keeps it, which wraps.
func (p *probation) stamp() uint32 { return uint32(p.now) }

// resize sets the longest probation for buckets that together hold so many packets.
func (p *probation) resize(packets float64) { p.longest = uint32(max(4*minProbation, packets)) }

// over counts a new flow's packet, whose size is given in mean packets, and reports whether the flow is now established.
func (p *probation) over(b *bucket, packets float64) bool {
	b.offered = uint16(min(float64(b.offered)+lightSpacing*packets+0.5, math.MaxUint16))
	wait := int64(p.longest)
	if b.offered < math.MaxUint16 {
		wait = min(wait, minProbation+int64(b.offered))
	}
	if b.overrun > 0 {
		wait = max(wait, (p.strictUntil-p.now)/lightSpacing)
	}
	return int64(p.stamp()-b.stamp) >= wait
}

// noteIdle notes that an established flow's bucket is full. If that is the first time and the flow was losing many
// packets, the flow has most likely ended.
func (p *probation) noteIdle(b *bucket) {
	const shortLived = minProbation * minProbation // a flow that lasted longer was no churn
	life := int64(p.stamp() - b.stamp)
	ended := b.offered > 0 && b.overrun > lightSpacing && life < shortLived
	if b.stamp, b.offered = p.stamp(), 0; ended {
		p.strictUntil, b.offered = max(p.strictUntil, p.now+2*life*lightSpacing), presumedEnded
	}
}

// presumedEnded is a value of bucket.offered that no new flow has.
const presumedEnded = 1

// noteReturn notes that an established flow sends again after its bucket was full. If it was presumed to have
// ended, then flows are pausing after their losses, as TCP does, and are no churn.
func (p *probation) noteReturn(b *bucket) {
	if b.offered == presumedEnded {
		p.strictUntil, b.offered = p.now, 0
	}
}
