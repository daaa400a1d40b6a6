package early

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/storage/buffer"
)

// Profile is a pair of thresholds, in the queue's unit, and the probability at the upper one.
type Profile struct{ Min, Max, MaxP float64 }

// Capacity returns the size of a buffer in its own unit: bytes if limitBytes is set, and otherwise packets.
func Capacity(limit, limitBytes int) int {
	if limitBytes > 0 {
		return limitBytes
	}
	return limit
}

// Default returns the profile that the FABA paper gives RED, FRED and CHOKe.
func Default(capacity int) Profile {
	return Profile{Min: float64(capacity) / 4, Max: float64(capacity) / 2, MaxP: 0.02}
}

// With checks a Config's MinThreshold, MaxThreshold and MaxP, whose names errors begin with prefix, and
// returns p with those that are set. A threshold given alone puts the other at half or twice its value.
func (p Profile) With(c *check.Config, prefix string, capacity, minThreshold, maxThreshold int, maxP float64) Profile {
	low := check.Field(c, prefix+"MinThreshold", minThreshold, 0, 1, capacity)
	high := check.Field(c, prefix+"MaxThreshold", maxThreshold, 0, 1, capacity)
	switch {
	case low > 0:
		if high == 0 {
			high = low + min(low, capacity-low)
		}
		check.Below(c, prefix+"MinThreshold", low, prefix+"MaxThreshold", high)
		p.Min, p.Max = float64(low), float64(high)
	case high > 0:
		p.Min, p.Max = float64(high)/2, float64(high)
	}
	p.MaxP = check.Field(c, prefix+"MaxP", maxP, p.MaxP, 0, 1)
	return p
}

// Smoothing checks a Config's Smoothing, the weight of a sample in the average, and applies its default.
func Smoothing(c *check.Config, weight float64) float64 {
	return check.Field(c, "Smoothing", weight, 0.002, 1e-9, 1)
}

// Curve turns an average queue into verdicts.
type Curve struct {
	Profile
	ecn       bool
	dropAll   float64 // the average from which every packet is dropped
	perBand   float64 // 1/(Max-Min)
	perMax    float64 // 1/Max
	sinceLast float64 // packets that have been judged since one was dropped or marked
}

// NewCurve returns the curve of a profile. A gentle one goes on from MaxP to 1 between Max and twice Max. Judge
// drops about twice the curve's probability, and so every packet once the curve reaches one half.
func NewCurve(p Profile, gentle, ecn bool) Curve {
	c := Curve{Profile: p, ecn: ecn, dropAll: p.Max, perBand: 1 / (p.Max - p.Min), perMax: 1 / p.Max}
	if gentle {
		c.dropAll *= 2
	}
	return c
}

// Calm reports whether an arrival is exempt: the average is under Min, or the queue has so few packets that it
// is about to run empty. That also restarts the spacing of drops.
func (c *Curve) Calm(average float64, packets int) bool {
	if average < c.Min || packets < 2 {
		c.sinceLast = 0
		return true
	}
	return false
}

// Judge returns Queued, Marked or Early for an arrival that is not Calm. From Max on it never marks, which is
// what restrains a sender that ignores marks.
func (c *Curve) Judge(r *random.Source, average float64, tos qdisc.TOS) qdisc.Verdict {
	// The packet is picked with probability p/(1-count*p), which spaces drops evenly. Multiplied out, the test
	// needs no division, and holds by itself where the quotient would need clamping.
	p := c.probability(average)
	if r.Float64()*(1-float64(c.sinceLast*p)) >= p {
		c.sinceLast++
		return qdisc.Queued
	}
	c.sinceLast = 1
	return buffer.Signal(c.ecn && average < c.Max, tos)
}

func (c *Curve) probability(average float64) float64 {
	switch {
	case average < c.Max:
		return c.MaxP * (average - c.Min) * c.perBand
	case average < c.dropAll:
		return c.MaxP + float64((1-c.MaxP)*(average-c.Max)*c.perMax)
	default:
		return 1
	}
}
