package experiments

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/benchmarks/internal/sim"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

// Senders with one round trip, far longer than the target, are apt to slow down and speed up all together.
func TestMarksHoldTheTargetWithoutSwinging(t *testing.T) {
	longtest.SkipUnderRace(t)
	const rate = 20 * qdisc.Mbit
	tcp, noise := bulkTCP(100*time.Millisecond), flood(rate)
	tcp.Size, noise.Size, tcp.TOS = 1500, 1500, qdisc.ECT0
	r, err := sim.Run(sim.Scenario{
		Links:    []sim.Link{fabaTarget.With("ecn").Link(rate, 200)},
		Flows:    append(tcp.Times(9), noise),
		Duration: 60 * time.Second, Warmup: 10 * time.Second,
	})
	require.NoError(t, err)
	got := equalShares(r, rate)
	assert.Greater(t, got[tcpShare], 0.96)
	assert.InDelta(t, 10, got[tcpWait], 2.5)
}
