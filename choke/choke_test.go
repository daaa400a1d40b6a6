package choke

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/choke/internal/randomfifo"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

// trial offers a packet of flow 1 to a queue that holds own packets of that flow and others of another,
// many times over. The average is the queue's length.
type trial struct {
	cfg           Config
	own, others   int
	size, arrival int // of the queued packets, and of the one offered
	tos           qdisc.TOS
}

// run returns the part of the offers that got each verdict, and the mean number of packets that one evicted.
func (tr trial) run(t *testing.T) (verdicts map[qdisc.Verdict]float64, evicted float64) {
	t.Helper()
	tr.cfg.Seed, tr.cfg.Smoothing, tr.cfg.Clock = 1, 1, func() time.Duration { return 0 }
	q, err := New[int](tr.cfg)
	require.NoError(t, err)
	add := func(flow uint64, n int) {
		for range n {
			q.buf.Apply(qdisc.Queued, 0, qdisc.Meta{Flow: flow, Size: tr.size})
		}
	}
	add(1, tr.own)
	add(2, tr.others)
	q.OnEvict(func(_ int, meta qdisc.Meta, why qdisc.Verdict) {
		if meta.Flow != 1 || why != qdisc.OverShare {
			t.Errorf("evicted %+v as %v", meta, why)
		}
	})
	const offers = 1 << 14
	verdicts = map[qdisc.Verdict]float64{}
	for range offers {
		verdicts[q.Enqueue(1, qdisc.Meta{Flow: 1, Size: tr.arrival, TOS: tr.tos})] += 1.0 / offers
		if q.Len() > tr.own+tr.others {
			q.buf.DiscardDrawn(randomfifo.Ticket(q.Len()), qdisc.OverShare) // the arrival, which took the last slot
		}
		missing := tr.own + tr.others - q.Len()
		evicted += float64(missing) / offers
		add(1, missing)
	}
	return verdicts, evicted
}

func TestNoComparisonUnderMinThreshold(t *testing.T) {
	verdicts, evicted := trial{own: 249}.run(t)
	assert.Equal(t, map[qdisc.Verdict]float64{qdisc.Queued: 1}, verdicts)
	assert.Zero(t, evicted)
}

// A flow that holds a part h of the queue is matched with probability 1-(1-h)^m, and loses about m·h packets.
func TestMatchesFollowTheShareOfTheQueue(t *testing.T) {
	longtest.SkipUnderRace(t)
	for _, c := range []struct {
		candidates, own  int
		matched, evicted float64
	}{
		{0, 0, 0, 0},
		{0, 25, 0.1, 0.1},
		{1, 125, 0.5, 0.5},
		{1, 250, 1, 1},
		{2, 125, 0.75, 1},
		{4, 50, 0.5904, 0.8},
		{64, 250, 1, 64},
	} {
		verdicts, evicted := trial{cfg: Config{Candidates: c.candidates}, own: c.own, others: 250 - c.own}.run(t)
		assert.InDelta(t, c.matched, verdicts[qdisc.OverShare], 0.01, "%+v", c)
		assert.InDelta(t, c.evicted, evicted, 0.02, "%+v", c)
	}
}

// Midway between the thresholds pb is 0.05, and RED's even spacing picks twice that part.
func TestREDJudgesWhatIsNotMatched(t *testing.T) {
	for tos, signal := range map[qdisc.TOS]qdisc.Verdict{qdisc.NotECT: qdisc.Early, qdisc.ECT0: qdisc.Marked} {
		verdicts, _ := trial{cfg: Config{MaxP: 0.1, ECN: true}, own: 75, others: 300, tos: tos}.run(t)
		assert.Len(t, verdicts, 3)
		assert.InDelta(t, 0.2, verdicts[qdisc.OverShare], 0.01, "a match is dropped, ECN or not")
		assert.InDelta(t, 0.8*0.1, verdicts[signal], 0.005)
	}
}

func TestStillComparesWhenEverythingIsDropped(t *testing.T) {
	for length, rest := range map[int]qdisc.Verdict{500: qdisc.Early, 1000: qdisc.Full} {
		verdicts, _ := trial{cfg: Config{ECN: true}, own: length / 5, others: length * 4 / 5, tos: qdisc.ECT0}.run(t)
		assert.Len(t, verdicts, 2)
		assert.InDelta(t, 0.2, verdicts[qdisc.OverShare], 0.01)
		assert.InDelta(t, 0.8, verdicts[rest], 0.01)
	}
}

func TestByteModeScalesTheDrawsBySize(t *testing.T) {
	for arrival, draws := range map[int]float64{0: 0.05, 100: 0.25, 400: 1, 1000: 2.5, 9000: 4} {
		_, evicted := trial{cfg: Config{LimitBytes: 100_000}, own: 100, size: 400, arrival: arrival}.run(t)
		assert.InDelta(t, draws, evicted, 0.01, "for %d bytes among packets of 400", arrival)
	}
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

// The flood competes with one-packet flows, which never match and together offer as much as it does.
func TestMoreCandidatesPressAFloodHarder(t *testing.T) {
	var kept []float64
	for _, candidates := range []int{1, 4} {
		link := conformance.Link{Rate: 10 * qdisc.Mbit}
		q, err := New[int](Config{Limit: 400, Candidates: candidates, Seed: 1, Clock: link.Clock})
		require.NoError(t, err)
		sources := []conformance.Source{
			{Rate: 10 * qdisc.Mbit, Meta: qdisc.Meta{Flow: 1, Size: 500}},
			{Rate: 10 * qdisc.Mbit, Meta: qdisc.Meta{Flow: 2, Size: 500}, Churn: true},
		}
		link.Carry(q, 2*time.Second, sources...)
		kept = append(kept, float64(link.Carry(q, 4*time.Second, sources...)[0].Goodput)/10e6)
	}
	assert.Less(t, kept[0], 0.3, "RED alone would leave it half the link")
	assert.Less(t, kept[1], kept[0]/2)
}

func TestBadConfig(t *testing.T) {
	for want, cfg := range map[string]Config{
		"choke: MinThreshold is -1, want 1 to 1000":                  {MinThreshold: -1},
		"MaxThreshold is 9001, want 1 to 9000":                       {LimitBytes: 9000, MaxThreshold: 9001},
		"MinThreshold is 9, want less than MaxThreshold, which is 8": {MinThreshold: 9, MaxThreshold: 8},
		"MaxP is +Inf, want 0 to 1":                                  {MaxP: math.Inf(1)},
		"Smoothing is NaN, want 1e-09 to 1":                          {Smoothing: math.NaN()},
		"Candidates is 65, want 1 to 64":                             {Candidates: 65},
	} {
		_, err := New[int](cfg)
		assert.ErrorContains(t, err, want)
	}
}
