package red

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/algorithm/early"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
)

func TestAdaptiveStep(t *testing.T) {
	const half = 500 * time.Millisecond
	for name, c := range map[string]struct {
		after               time.Duration
		average, maxP, want float64
	}{
		"too soon":                 {half - 1, 190, 0.1, 0.1},
		"low end of the target":    {half, 140, 0.1, 0.1},
		"high end of the target":   {half, 160, 0.1, 0.1},
		"above: a quarter more":    {half, 161, 0.02, 0.025},
		"above: at most 0.01 more": {half, 161, 0.1, 0.11},
		"above: up to 0.5":         {half, 300, 0.495, 0.5},
		"above: one step only":     {10 * half, 161, 0.1, 0.11},
		"below: a tenth less":      {half, 139, 0.1, 0.09},
		"below: down to 0.01":      {half, 0, 0.0105, 0.01},
		"below: missed steps":      {3*half + 1, 0, 0.1, 0.0729},
	} {
		p := early.Profile{Min: 100, Max: 200, MaxP: c.maxP}
		new(tuner).step(c.after, c.average, &p)
		assert.InDelta(t, c.want, p.MaxP, 1e-12, name)
	}
}

func TestAdaptiveStepsTwiceASecond(t *testing.T) {
	b := newBench(t, Config{Mode: Adaptive, MinThreshold: 100, MaxThreshold: 200, MaxP: 0.1})
	b.fill(180, qdisc.Meta{})
	b.hold(5200, qdisc.Meta{})
	assert.InDelta(t, 0.2, b.curves[low].MaxP, 1e-12)
	assert.LessOrEqual(t, b.reads, 5200/32+5200/256+2)
}

// To shed a tenth or a fifth of the offer takes a pb of 0.05 or 0.1, which the default MaxP reaches only past
// MaxThreshold.
func TestAdaptiveHoldsTheAverageMidway(t *testing.T) {
	for _, offer := range []qdisc.Rate{2220 * qdisc.Kbit, 2500 * qdisc.Kbit} {
		link := conformance.Link{Rate: 2 * qdisc.Mbit}
		q, err := New[int](Config{Mode: Adaptive, Limit: 400, Seed: 1, Clock: link.Clock})
		require.NoError(t, err)
		source := conformance.Source{Rate: offer, Meta: qdisc.Meta{Size: 500}}
		link.Carry(q, time.Minute, source)
		mean := 0.0
		for range 20 {
			link.Carry(q, time.Second, source)
			mean += q.average.Value() / 20
		}
		assert.InDelta(t, 150, mean, 10, "at %v", offer)
	}
}
