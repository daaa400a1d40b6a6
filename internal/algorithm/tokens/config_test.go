package tokens

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc/internal/base/check"
)

func TestDropChanceFollowsFigure3(t *testing.T) {
	c := check.For("test")
	p := Params{}.Checked(c)
	require.NoError(t, c.Err())
	for fill, want := range map[float64]float64{1: 0, 0.5: 0, 0.375: 0.01, 0.25: 0.02, 0.125: 0.51, 0: 1} {
		assert.InDelta(t, want, p.dropChance(fill), 1e-12, "at a fill of %v", fill)
	}
}

func TestMaxFlowsDefault(t *testing.T) {
	for limit, want := range map[int]int{1: 16, 78: 1248, 1000: 4096, 50_000: 50_000} {
		assert.Equal(t, want, MaxFlows(check.For("test"), 0, limit))
	}
}
