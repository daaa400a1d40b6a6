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

// af returns the TOS of the codepoint AFxy.
func af(x, y int) qdisc.TOS { return qdisc.TOS(x<<5 | y<<3) }

func TestPrecedenceOfEveryCodepoint(t *testing.T) {
	// The table in RFC 2597, section 6.
	assured := map[uint8]precedence{
		0b001010: low, 0b010010: low, 0b011010: low, 0b100010: low,
		0b001100: medium, 0b010100: medium, 0b011100: medium, 0b100100: medium,
		0b001110: high, 0b010110: high, 0b011110: high, 0b100110: high,
	}
	for tos := range 256 {
		dscp := qdisc.TOS(tos).DSCP()
		want, ok := assured[dscp]
		if !ok && dscp < 40 {
			want = high
		}
		assert.Equal(t, want, precedenceOf(qdisc.TOS(tos)), "DSCP %d", dscp)
	}
}

func TestDefaultBandsAreStaggered(t *testing.T) {
	b := newBench(t, Config{Mode: WRED, Limit: 800})
	assert.Equal(t, early.Profile{Min: 200, Max: 400, MaxP: 0.02}, b.curves[low].Profile)
	assert.Equal(t, early.Profile{Min: 100, Max: 200, MaxP: 0.05}, b.curves[medium].Profile)
	assert.Equal(t, early.Profile{Min: 50, Max: 100, MaxP: 0.1}, b.curves[high].Profile)
}

func TestWREDJudgesEachPrecedenceByItsOwnCurve(t *testing.T) {
	for _, c := range []struct {
		length int
		loss   [precedences]float64
	}{
		{75, [...]float64{0, 0, 2 * 0.05}},
		{150, [...]float64{0, 2 * 0.025, 1}},
		{300, [...]float64{2 * 0.01, 1, 1}},
	} {
		b := newBench(t, Config{Mode: WRED, Limit: 800})
		b.fill(c.length, qdisc.Meta{})
		for p, want := range c.loss {
			dropped, _ := b.hold(40_000, qdisc.Meta{TOS: af(2, p+1)})
			assert.InDelta(t, want, dropped, 0.05*want, "AF2%d at %d packets", p+1, c.length)
		}
	}
}

func TestRIOCountsOnlyTheSameOrALowerPrecedence(t *testing.T) {
	same := Profile{MinThreshold: 10, MaxThreshold: 20}
	for _, mode := range []Mode{WRED, RIO} {
		for queued := range precedences {
			for arriving := range precedences {
				b := newBench(t, Config{Mode: mode, MinThreshold: 10, MaxThreshold: 20, Medium: same, High: same})
				b.fill(20, qdisc.Meta{TOS: af(1, int(queued)+1)})
				verdict := b.Enqueue(0, qdisc.Meta{TOS: af(1, int(arriving)+1)})
				assert.Equal(t, mode == RIO && arriving < queued, verdict.Accepted(),
					"mode %d: precedence %d behind %d", mode, arriving, queued)
			}
		}
	}
}

func TestRIOKeepsItsBacklogs(t *testing.T) {
	b := newBench(t, Config{Mode: RIO, LimitBytes: 100_000})
	for y, size := range []int{1, 20, 300} {
		b.Enqueue(0, qdisc.Meta{Size: size, TOS: af(3, y+1)})
	}
	b.Enqueue(0, qdisc.Meta{Size: 100_000, TOS: af(3, 1)})
	assert.Equal(t, [...]int64{1, 21}, b.inner.backlogs)
	b.Dequeue()
	assert.Equal(t, [...]int64{0, 20}, b.inner.backlogs)
	b.Drop()
	assert.Zero(t, b.inner.backlogs)
}

func TestTheLowPrecedenceOutlastsAFlood(t *testing.T) {
	for _, mode := range []Mode{WRED, RIO} {
		link := conformance.Link{Rate: 10 * qdisc.Mbit}
		q, err := New[int](Config{Mode: mode, Seed: 1, Clock: link.Clock})
		require.NoError(t, err)
		sources := []conformance.Source{
			{Rate: 6 * qdisc.Mbit, Meta: qdisc.Meta{Size: 500, TOS: af(1, 1)}},
			{Rate: 20 * qdisc.Mbit, Meta: qdisc.Meta{Size: 500, TOS: af(1, 3)}},
		}
		link.Carry(q, time.Second, sources...)
		out := link.Carry(q, 4*time.Second, sources...)
		assert.Zero(t, out[0].Loss())
		assert.InEpsilon(t, 4e6, float64(out[1].Goodput), 0.05)
	}
}
