package faba

import "github.com/qdisc/qdisc/internal/base/fastfloat"

// crowd measures the part of the traffic that comes from flows that seldom send: their packets find no bucket, or a
// full one. Withholding tokens would not slow such flows. Their buckets would only stay active, in ever greater
// numbers, and dilute the refills of the others. So that part of the tokens is never withheld.
type crowd struct {
	taken int64   // tokens, since the last refill
	part  float64 // from 0 to crowdShare
}

// note counts the tokens of such a packet, unless the class's new flows are a flood.
func (w *crowd) note(c *class, cost int64) {
	if !c.flooded(&c.groups[established]) {
		w.taken += cost
	}
}

// update averages the part over a span of tokens, now that some have come back. It falls more slowly than it rises:
// while tokens are short, the crowd's buckets are not full either, and its packets go uncounted.
func (w *crowd) update(returned int64, span float64) {
	change := (float64(w.taken) - w.part*float64(returned)) / span
	if change < 0 {
		change /= crowdFade
	}
	w.taken, w.part = 0, fastfloat.Min(fastfloat.Max(w.part+change, 0), crowdShare)
}
