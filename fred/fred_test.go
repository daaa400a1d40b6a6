package fred

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/algorithm/early"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
)

// holding returns a queue in which flow i holds packets[i] packets of 100 bytes, and whose average is their
// total. Unless cfg says otherwise, the thresholds are 20 and 40, and minq is 2.
func holding(t *testing.T, cfg Config, packets ...int) *Queue[int] {
	t.Helper()
	cfg.Seed, cfg.Smoothing, cfg.Clock = 1, 1, func() time.Duration { return 0 }
	if cfg.Limit == 0 {
		cfg.Limit = 80
	}
	q, err := New[int](cfg)
	require.NoError(t, err)
	for flow, n := range packets {
		for range n {
			q.buf.Apply(qdisc.Queued, q.buf.Flows.Find(uint64(flow)), 0, qdisc.Meta{Flow: uint64(flow), Size: 100})
		}
	}
	q.average.Sample(q.buf.Backlog())
	return q
}

// try returns the verdict for a packet of flow 0, without carrying it out.
func try(q *Queue[int], tos qdisc.TOS) qdisc.Verdict {
	return q.judge(q.buf.Flows.At(q.buf.Flows.Find(0)), qdisc.Meta{Size: 100, TOS: tos})
}

func ones(n int) []int {
	packets := make([]int, n)
	for i := range packets {
		packets[i] = 1
	}
	return packets
}

func TestRules(t *testing.T) {
	for name, c := range map[string]struct {
		packets []int // the first is the arrival's flow
		strikes uint8
		verdict qdisc.Verdict
		part    float64 // of the arrivals that get the verdict; the rest are queued
	}{
		"under min_th":                     {[]int{18, 1}, 0, qdisc.Queued, 1},
		"at maxq":                          {[]int{20}, 0, qdisc.OverShare, 1},
		"under avgcq":                      {[]int{9, 11, 10}, 0, qdisc.Queued, 1},
		"at avgcq, where pb is 0.01":       {[]int{10, 10, 10}, 0, qdisc.Early, 0.02},
		"at avgcq, but under minq":         {ones(30), 0, qdisc.Queued, 1},
		"at avgcq and minq":                {append([]int{2}, ones(28)...), 0, qdisc.Early, 0.02},
		"at avgcq with one strike":         {[]int{5, 5}, 1, qdisc.Queued, 1},
		"at avgcq with two strikes":        {[]int{5, 5}, 2, qdisc.OverShare, 1},
		"under avgcq with two strikes":     {[]int{4, 5}, 2, qdisc.Queued, 1},
		"at max_th, a new flow":            {[]int{0, 20, 20}, 0, qdisc.Early, 1},
		"at max_th, a flow with a packet":  {[]int{1, 19, 20}, 0, qdisc.Early, 1},
		"at max_th, where maxq falls to 2": {[]int{2, 19, 19}, 0, qdisc.OverShare, 1},
	} {
		q := holding(t, Config{}, c.packets...)
		q.buf.Flows.At(q.buf.Flows.Find(0)).State.strikes = c.strikes
		const tries = 50_000
		verdicts := map[qdisc.Verdict]int{}
		for range tries {
			verdicts[try(q, qdisc.NotECT)]++
		}
		assert.InDelta(t, c.part*tries, verdicts[c.verdict], 50, name)
		delete(verdicts, c.verdict)
		delete(verdicts, qdisc.Queued)
		assert.Empty(t, verdicts, name)
	}
}

func TestStrikesLastUntilTheFlowHasLeft(t *testing.T) {
	q := holding(t, Config{}, 20)
	for range 2 {
		require.Equal(t, qdisc.OverShare, q.Enqueue(0, qdisc.Meta{}))
	}
	for q.Len() > 1 {
		q.Dequeue()
	}
	assert.Equal(t, qdisc.OverShare, q.Enqueue(0, qdisc.Meta{}), "held to the average")
	q.Dequeue()
	assert.Zero(t, q.Stats().Flows)
	for range 20 {
		require.Equal(t, qdisc.Queued, q.Enqueue(0, qdisc.Meta{}))
	}
}

func TestAverageMovesOnAdmissionAndDeparture(t *testing.T) {
	q := holding(t, Config{}, 20)
	q.average = early.NewAverage(0.5)
	q.Enqueue(0, qdisc.Meta{Flow: 0})
	assert.Zero(t, q.average.Value(), "refused")
	q.Enqueue(0, qdisc.Meta{Flow: 1})
	assert.InDelta(t, 10, q.average.Value(), 1e-9, "admitted behind 20")
	q.Dequeue()
	assert.InDelta(t, 15, q.average.Value(), 1e-9, "20 are left")
	q.Drop()
	assert.InDelta(t, 17, q.average.Value(), 1e-9, "19 are left")
}

func TestIdleTimeDecaysTheAverage(t *testing.T) {
	var now time.Duration
	q, err := New[int](Config{Clock: func() time.Duration { return now }})
	require.NoError(t, err)
	for range 200 {
		q.Enqueue(0, qdisc.Meta{})
	}
	for q.Len() > 0 {
		now += time.Millisecond
		q.Dequeue()
	}
	before := q.average.Value()
	now += time.Second
	q.Enqueue(0, qdisc.Meta{})
	assert.InEpsilon(t, before*math.Pow(0.998, 1000+1), q.average.Value(), 1e-6)
}

func TestECNPassesTheCapByMinPackets(t *testing.T) {
	for held, want := range map[int]qdisc.Verdict{19: qdisc.Queued, 20: qdisc.Marked, 21: qdisc.Marked, 22: qdisc.OverShare} {
		assert.Equal(t, want, try(holding(t, Config{ECN: true}, held), qdisc.ECT0), "behind %d", held)
	}
	q := holding(t, Config{ECN: true}, 20)
	assert.Equal(t, qdisc.OverShare, try(q, qdisc.NotECT))
	assert.Equal(t, qdisc.OverShare, try(q, qdisc.ECT0), "after a strike")

	q = holding(t, Config{ECN: true, LimitBytes: 400, MinPackets: 1}, 1, 1)
	assert.Equal(t, qdisc.OverShare, try(q, qdisc.ECT0), "from max_th on, nothing is marked")
}

func TestTheCap(t *testing.T) {
	for _, c := range []struct {
		cfg        Config
		size, want int
	}{
		{Config{}, 100, 250},
		{Config{LimitBytes: 60_000}, 100, 150},
		{Config{LimitBytes: 60_000}, 1500, 10},
		{Config{Limit: 255, MinThreshold: 1, MaxThreshold: 99}, 100, 2},
		{Config{Limit: 256, MinThreshold: 1, MaxThreshold: 99}, 100, 4},
		{Config{MinThreshold: 1, MaxThreshold: 99, MinPackets: 7}, 100, 7},
		{Config{Limit: 100, LimitBytes: 60_000}, 0, 76},
	} {
		q, err := New[int](c.cfg)
		require.NoError(t, err)
		for range 300 {
			q.Enqueue(0, qdisc.Meta{Size: c.size})
		}
		assert.Equal(t, c.want, q.Len(), "%+v", c)
	}
}

func TestFloodsShareWhatAModestFlowLeaves(t *testing.T) {
	link := conformance.Link{Rate: 10 * qdisc.Mbit}
	q, err := New[int](Config{Limit: 200, Seed: 1, Clock: link.Clock})
	require.NoError(t, err)
	sources := []conformance.Source{
		{Rate: 1 * qdisc.Mbit, Meta: qdisc.Meta{Flow: 1, Size: 500}},
		{Rate: 10 * qdisc.Mbit, Meta: qdisc.Meta{Flow: 2, Size: 500}},
		{Rate: 20 * qdisc.Mbit, Meta: qdisc.Meta{Flow: 3, Size: 500}},
	}
	link.Carry(q, 2*time.Second, sources...)
	out := link.Carry(q, 5*time.Second, sources...)
	assert.Less(t, out[0].Loss(), 0.01)
	assert.InEpsilon(t, 4.5e6, float64(out[1].Goodput), 0.1)
	assert.InEpsilon(t, 4.5e6, float64(out[2].Goodput), 0.1)
}

func TestBadConfig(t *testing.T) {
	for want, cfg := range map[string]Config{
		"fred: MinThreshold is -1, want 1 to 1000":                   {MinThreshold: -1},
		"MaxThreshold is 9001, want 1 to 9000":                       {LimitBytes: 9000, MaxThreshold: 9001},
		"MinThreshold is 9, want less than MaxThreshold, which is 8": {MinThreshold: 9, MaxThreshold: 8},
		"MaxP is NaN, want 0 to 1":                                   {MaxP: math.NaN()},
		"Smoothing is -1, want 1e-09 to 1":                           {Smoothing: -1},
		"MinPackets is -2, want 1 to 4194304":                        {MinPackets: -2},
	} {
		_, err := New[int](cfg)
		assert.ErrorContains(t, err, want)
	}
}
