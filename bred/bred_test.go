package bred

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

func newQueue(t *testing.T, cfg Config) *Queue[int] {
	t.Helper()
	cfg.Seed = 1
	q, err := New[int](cfg)
	require.NoError(t, err)
	return q
}

// verdicts returns the part of flow 0's arrivals that gets each verdict while it holds so many packets of 100
// bytes, and each of the other flows holds one.
func verdicts(t *testing.T, cfg Config, flows, held int, tos qdisc.TOS) map[qdisc.Verdict]float64 {
	t.Helper()
	q := newQueue(t, cfg)
	add := func(flow uint64) {
		q.buf.Apply(qdisc.Queued, q.buf.Flows.Find(flow), 0, qdisc.Meta{Flow: flow, Size: 100})
	}
	for flow := range uint64(flows) {
		add(flow)
	}
	for range held - 1 {
		add(0)
	}
	for range 1000 {
		q.flows.Sample(int64(flows))
	}
	const offers = 1 << 14
	parts := map[qdisc.Verdict]float64{}
	for range offers {
		verdict := q.Enqueue(0, qdisc.Meta{Size: 100, TOS: tos})
		parts[verdict] += 1.0 / offers
		if verdict.Accepted() {
			// The other flows go round to the back, until one of flow 0's packets has left.
			for _, meta, _ := q.Dequeue(); meta.Flow != 0; _, meta, _ = q.Dequeue() {
				add(meta.Flow)
			}
		}
	}
	return parts
}

// Equation 15 with B = 800. For 4 flows l1, l2 and Wm are 90, 100 and 130, and p2 is 2/12. For 25 flows they
// are 14.4, 16 and 20.8, and p2 is 5/15.
func TestThresholdsAndProbabilities(t *testing.T) {
	longtest.SkipUnderRace(t)
	for _, c := range []struct {
		flows, held int
		want        float64
	}{
		{4, 89, 0}, {4, 90, 1.0 / 60}, {4, 100, 1.0 / 60}, {4, 101, 1.0 / 6}, {4, 129, 1.0 / 6}, {4, 130, 1},
		{25, 14, 0}, {25, 15, 1.0 / 30}, {25, 16, 1.0 / 30}, {25, 17, 1.0 / 3}, {25, 20, 1.0 / 3}, {25, 21, 1},
	} {
		for _, cfg := range []Config{{Limit: 800}, {LimitBytes: 80_000}} {
			parts := verdicts(t, cfg, c.flows, c.held, qdisc.NotECT)
			threeSigma := 3 * math.Sqrt(c.want*(1-c.want)/(1<<14))
			assert.InDelta(t, c.want, 1-parts[qdisc.Queued], threeSigma, "%+v with %+v", c, cfg)
		}
	}
}

func TestECNMarksUpToTheHardLimit(t *testing.T) {
	cfg := Config{Limit: 800, ECN: true}
	parts := verdicts(t, cfg, 4, 129, qdisc.ECT0)
	assert.InDelta(t, 1.0/6, parts[qdisc.Marked], 0.01)
	assert.Zero(t, parts[qdisc.Early])
	assert.InDelta(t, 1.0/6, verdicts(t, cfg, 4, 129, qdisc.NotECT)[qdisc.Early], 0.01)
	assert.Equal(t, map[qdisc.Verdict]float64{qdisc.OverShare: 1}, verdicts(t, cfg, 4, 130, qdisc.ECT0))
}

// Equation 16, from 0 with one, two, two and three active flows.
func TestEstimateOfTheFlows(t *testing.T) {
	q := newQueue(t, Config{})
	for i, want := range []float64{0.02, 0.0596, 0.098408, 0.15643984} {
		q.Enqueue(0, qdisc.Meta{Flow: []uint64{1, 2, 1, 3}[i]})
		assert.InDelta(t, want, q.flows.Value(), 1e-12)
	}
}

func TestTheAllowanceGrowsBackWhenFlowsLeave(t *testing.T) {
	q := newQueue(t, Config{Limit: 200})
	offer := func(flows uint64) {
		for i := range uint64(5000) {
			q.Enqueue(0, qdisc.Meta{Flow: i % flows})
		}
	}
	offer(2)
	for q.Len() > 0 {
		q.Dequeue()
	}
	offer(1)
	assert.Equal(t, 130, q.Len(), "Wm for one flow, though N̂ only nears 1 from above")
}

func TestARefusedFirstPacketLeavesNoCount(t *testing.T) {
	q := newQueue(t, Config{Limit: 4})
	for flow := range uint64(1000) {
		q.Enqueue(0, qdisc.Meta{Flow: flow})
	}
	assert.Equal(t, 4, q.Stats().Flows)
	assert.InDelta(t, 5, q.flows.Value(), 1e-6, "those queued, and the arrival's")
}

func TestSmallPacketsCannotTakeEverySlot(t *testing.T) {
	q := newQueue(t, Config{Limit: 100, LimitBytes: 150_000})
	for range 1000 {
		q.Enqueue(0, qdisc.Meta{Flow: 1})
	}
	assert.Equal(t, 76, q.Len())
	assert.Equal(t, qdisc.Queued, q.Enqueue(0, qdisc.Meta{Flow: 2, Size: 1500}))
}

// The link of the paper's figure 5a. Equation 14 allows each of 3 floods among 7 other flows 0.2766 Mbit/s.
func TestFloodsStayUnderTheBound(t *testing.T) {
	link := conformance.Link{Rate: 1500 * qdisc.Kbit}
	q := newQueue(t, Config{Limit: 150})
	var sources []conformance.Source
	for flow, rate := range []qdisc.Rate{750, 1500, 3000, 110, 110, 110, 110, 110, 110, 110} {
		sources = append(sources, conformance.Source{Rate: rate * qdisc.Kbit, Meta: qdisc.Meta{Flow: uint64(flow), Size: 500}})
	}
	link.Carry(q, 5*time.Second, sources...)
	out := link.Carry(q, 20*time.Second, sources...)
	for _, flood := range out[:3] {
		assert.Less(t, flood.Goodput, qdisc.Rate(276_600))
	}
	for _, modest := range out[3:] {
		assert.Less(t, modest.Loss(), 0.01)
	}
}

func TestBadConfig(t *testing.T) {
	_, err := New[int](Config{Limit: -1})
	require.EqualError(t, err, "bred: Limit is -1, want 1 to 4194304")
	_, err = New[int](Config{LimitBytes: -1})
	require.EqualError(t, err, "bred: LimitBytes is -1, want 0 to 1099511627776")
}
