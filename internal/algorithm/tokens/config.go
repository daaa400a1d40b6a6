package tokens

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/check"
)

// almostEmpty is the number of packets below which a queue drops nothing early, since the link would go idle.
const almostEmpty = 4

// Params are the paper's parameters, as the Configs of sfed and faba name them.
type Params struct {
	TokenRatio float64 // α
	EarlyFill  float64 // λ1
	SteepFill  float64 // λ2
	MaxP       float64 // max_p
	Profile    func(fill float64) float64
}

// Checked returns the parameters with the paper's values as defaults.
func (p Params) Checked(c *check.Config) Params {
	if p.Profile != nil && (p.EarlyFill != 0 || p.SteepFill != 0 || p.MaxP != 0) {
		c.Failf("Profile is set, want EarlyFill, SteepFill and MaxP left 0: it replaces them")
	}
	p.TokenRatio = check.Field(c, "TokenRatio", p.TokenRatio, 1, 0.01, 16)
	p.EarlyFill = check.Field(c, "EarlyFill", p.EarlyFill, 0.5, 0, 1)
	p.SteepFill = check.Field(c, "SteepFill", p.SteepFill, p.EarlyFill/2, 0, 1)
	p.MaxP = check.Field(c, "MaxP", p.MaxP, 0.02, 0, 1)
	check.Below(c, "SteepFill", p.SteepFill, "EarlyFill", p.EarlyFill)
	return p
}

// dropChance is f_p, the paper's Figure 3, for a bucket that is not empty.
func (p *Params) dropChance(fill float64) float64 {
	switch {
	case p.Profile != nil:
		return p.Profile(fill)
	case fill >= p.EarlyFill:
		return 0
	case fill >= p.SteepFill:
		return p.MaxP * (p.EarlyFill - fill) / (p.EarlyFill - p.SteepFill)
	default:
		return p.MaxP + (1-p.MaxP)*(p.SteepFill-fill)/p.SteepFill
	}
}

// MaxFlows checks the field of that name. A bucket outlives its flow's packets, so by default a short
// queue gets more buckets than it has slots.
func MaxFlows(c *check.Config, maxFlows, limit int) int {
	return check.Field(c, "MaxFlows", maxFlows, max(limit, min(16*limit, 4096)), 1, qdisc.MaxLimit)
}

// Scale returns the fixed-point tokens in one packet, or in one byte. Either leaves room in an int64 for
// the greatest capacity, and for a debt of the largest packet in every bucket.
func Scale(byteMode bool) int64 {
	if byteMode {
		return 1 << 14
	}
	return 1 << 24
}
