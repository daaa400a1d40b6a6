package greenmh_test

import (
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/greenmh"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

const ms = time.Millisecond

// rig is a queue on a clock that the test moves.
type rig struct {
	*greenmh.Queue[int]
	now   time.Duration
	reads int
}

func newRig(t *testing.T, cfg greenmh.Config) *rig {
	t.Helper()
	r := &rig{}
	cfg.Seed = 1
	if cfg.Clock == nil {
		cfg.Clock = func() time.Duration { r.reads++; return r.now }
	}
	var err error
	r.Queue, err = greenmh.New[int](cfg)
	require.NoError(t, err)
	return r
}

// burst offers n packets of 1,000 bytes, and returns how many were accepted.
func (r *rig) burst(flow uint64, n int) (accepted int) {
	for range n {
		if r.Enqueue(0, qdisc.Meta{Flow: flow, Size: 1000}).Accepted() {
			accepted++
		}
	}
	return accepted
}

func (r *rig) drain() {
	for r.Len() > 0 {
		r.Dequeue()
	}
}

// rounds has flows 1, 2, … send bursts of the given sizes every 100 ms, and returns what the last ones got in.
func (r *rig) rounds(d time.Duration, sizes ...int) []int {
	accepted := make([]int, len(sizes))
	for end := r.now + d; r.now < end; r.now += 100 * ms {
		for i, n := range sizes {
			accepted[i] = r.burst(uint64(i)+1, n)
		}
		r.drain()
	}
	return accepted
}

// fortyEach gives flows 1, 2, … round trips of 40, 80, … ms.
func fortyEach(flow uint64) time.Duration { return time.Duration(flow) * 40 * ms }

func TestConfigErrors(t *testing.T) {
	for want, cfg := range map[string]greenmh.Config{
		"greenmh: Mode is 3, want 0 to 2":            {Mode: 3},
		"greenmh: MaxFlows is -1, want 1 to 4194304": {MaxFlows: -1},
		"greenmh: Rate is 0bit, want a positive one": {Mode: greenmh.GREEN},
		"greenmh: Rate is -1bit":                     {Rate: -1},
	} {
		_, err := greenmh.New[int](cfg)
		assert.ErrorContains(t, err, want)
	}
}

func TestSharesMoveAndGrowBack(t *testing.T) {
	r := newRig(t, greenmh.Config{RoundTrip: fortyEach, Published: true})
	assert.InDeltaSlice(t, []int{30, 60, 90, 120}, r.rounds(2*time.Second, 300, 300, 300, 300), 1, "equation 5")
	assert.InDeltaSlice(t, []int{60, 20, 180, 40}, r.rounds(50*time.Second, 300, 20, 300, 40), 2, "equations 8 and 9")
	assert.InDeltaSlice(t, []int{30, 60, 90, 120}, r.rounds(200*ms, 300, 300, 300, 300), 1, "grown back")
}

func TestProportionalNeedsNoRoundTrips(t *testing.T) {
	r := newRig(t, greenmh.Config{Mode: greenmh.Proportional, Published: true, RoundTrip: func(uint64) time.Duration {
		t.Error("RoundTrip was called")
		return 0
	}})
	assert.InDeltaSlice(t, []int{30, 30, 30}, r.rounds(2*time.Second, 300, 300, 300), 1)
	assert.Zero(t, r.RoundTrip(1))
	assert.LessOrEqual(t, r.reads, 20*900/8, "readings of the clock")
}

func TestEstimateFollowsBursts(t *testing.T) {
	for _, start := range []time.Duration{0, 1<<42 - time.Second} { // the second is just before stamps wrap
		r := newRig(t, greenmh.Config{})
		r.burst(9, 1)
		r.now = start
		for _, rtt := range []time.Duration{30 * ms, 400 * ms, 80 * ms} {
			for end := r.now + 30*time.Second; r.now < end; r.now += rtt {
				r.burst(1, 10)
				r.drain()
			}
			assert.InEpsilon(t, rtt, r.RoundTrip(1), 0.01)
		}
		assert.Zero(t, r.RoundTrip(2), "an unknown flow")
	}
}

func TestEstimateLeavesOutTheWait(t *testing.T) {
	for published, want := range map[bool]time.Duration{false: 70 * ms, true: 100 * ms} {
		r := newRig(t, greenmh.Config{Published: published})
		for range 200 {
			r.burst(1, 10)
			r.now += 30 * ms
			r.drain()
			r.now += 70 * ms
		}
		assert.InEpsilon(t, want, r.RoundTrip(1), 0.01)
	}
}

func TestSuppliedRoundTripsComeAndGo(t *testing.T) {
	var given time.Duration
	r := newRig(t, greenmh.Config{RoundTrip: func(uint64) time.Duration { return given }})
	for _, step := range [][2]time.Duration{{0, 100 * ms}, {25 * ms, 25 * ms}, {time.Hour, 100 * time.Second}, {-1, 100 * ms}} {
		given = step[0]
		r.rounds(20*time.Second, 20)
		assert.InEpsilon(t, step[1], r.RoundTrip(1), 0.01, "given %v", given)
	}
}

func TestGREENDropsByEquation1(t *testing.T) {
	longtest.SkipUnderRace(t)
	// N·MSS/C = 4·8,000 bits / 4 Mbit/s = 8 ms, so p = 1.5·(8 ms / RTT)², but at most a quarter.
	roundTrips := []time.Duration{5 * ms, 20 * ms, 40 * ms, 80 * ms}
	want := []float64{0.25, 0.24, 0.06, 0.015}
	for _, ecn := range []bool{false, true} {
		r := newRig(t, greenmh.Config{
			Mode: greenmh.GREEN, Rate: 4 * qdisc.Mbit, ECN: ecn,
			RoundTrip: func(flow uint64) time.Duration { return roundTrips[flow] },
		})
		const packets = 50_000
		picked := make([]float64, len(want))
		for i := range packets * len(want) {
			r.now += 2 * ms
			if r.Enqueue(0, qdisc.Meta{Flow: uint64(i % 4), Size: 1000, TOS: qdisc.ECT0}) != qdisc.Queued {
				picked[i%4] += 1.0 / packets
			}
			r.Dequeue()
		}
		assert.InEpsilonSlice(t, want, picked, 0.1)
		assert.Equal(t, r.Stats().Refused, r.Stats().Drops.Early)
		assert.Equal(t, ecn, r.Stats().Refused.Packets == 0)
	}
}

func TestGREENTrustsEstimatesOnlyWithAQueue(t *testing.T) {
	for backlog, drops := range map[int]bool{0: false, 10: true} {
		r := newRig(t, greenmh.Config{Mode: greenmh.GREEN, Rate: 8 * qdisc.Mbit})
		r.burst(1, backlog)
		for range 2000 {
			r.now += ms
			if r.burst(1, 1) == 1 {
				r.Dequeue()
			}
		}
		assert.Equal(t, drops, r.Stats().Drops.Early.Packets > 0, "with %d queued", backlog)
	}
}

func TestMarksThenDrops(t *testing.T) {
	r := newRig(t, greenmh.Config{Published: true, ECN: true})
	r.rounds(time.Second, 100)
	verdicts := map[qdisc.Verdict]int{}
	for range 50 {
		verdicts[r.Enqueue(0, qdisc.Meta{Flow: 1, Size: 1000, TOS: qdisc.ECT0})]++
	}
	assert.InDelta(t, 30, verdicts[qdisc.Queued], 1, "MinB")
	assert.Equal(t, 38, r.Len(), "a quarter past it")
	assert.Equal(t, 12, verdicts[qdisc.OverShare])
}

func TestLightFlowsCostNoRoomInAnEmptyQueue(t *testing.T) {
	r := newRig(t, greenmh.Config{})
	for ; r.now < 2*time.Second; r.now += 100 * ms {
		for flow := range uint64(900) {
			r.burst(flow, 10)
			r.drain()
		}
	}
	assert.Zero(t, r.Stats().Refused)
}

func TestChurnWipesNothing(t *testing.T) {
	r := newRig(t, greenmh.Config{Limit: 50, MaxFlows: 4})
	r.rounds(time.Second, 5)
	for flow := range uint64(10_000) {
		if r.now += ms; flow%100 == 0 {
			r.burst(1, 5)
		}
		require.Equal(t, 1, r.burst(flow+100, 1))
		r.drain()
		require.LessOrEqual(t, r.Stats().Flows, 4)
	}
	assert.InEpsilon(t, 100*ms, r.RoundTrip(1), 0.01)
}

func TestRefusedStrangersLeaveNoEntry(t *testing.T) {
	r := newRig(t, greenmh.Config{
		Limit: 4, MaxFlows: 1, Mode: greenmh.GREEN, Rate: qdisc.Mbit,
		RoundTrip: func(uint64) time.Duration { return ms },
	})
	r.rounds(time.Second, 20)
	before := r.Stats().Drops.Early.Packets
	for flow := range uint64(1000) {
		r.burst(flow+100, 1)
		r.drain()
		require.Equal(t, 1, r.Stats().Flows)
	}
	assert.Greater(t, r.Stats().Drops.Early.Packets, before)
}

func TestSilentFlowsAreForgotten(t *testing.T) {
	r := newRig(t, greenmh.Config{})
	r.rounds(time.Second, 20, 20)
	r.burst(3, 1)
	for _, want := range []int{2, 1} { // the newcomer goes after 1 s, and flow 2 after 4 s
		r.rounds(2500*ms, 20)
		assert.Equal(t, want, r.Stats().Flows)
	}
}

func TestFloodsShareTheLink(t *testing.T) {
	for name, c := range map[string]struct {
		cfg   greenmh.Config
		small int
	}{
		"packets":             {greenmh.Config{Limit: 200}, 1000},
		"bytes":               {greenmh.Config{LimitBytes: 100_000}, 250},
		"slots run out first": {greenmh.Config{Limit: 200, LimitBytes: 1 << 20}, 100},
	} {
		link := conformance.Link{Rate: 10 * qdisc.Mbit}
		c.cfg.Clock = link.Clock
		r, sources := newRig(t, c.cfg), []conformance.Source{
			{Rate: 20 * qdisc.Mbit, Meta: qdisc.Meta{Flow: 1, Size: c.small}},
			{Rate: 8 * qdisc.Mbit, Meta: qdisc.Meta{Flow: 2, Size: 1000}},
			{Rate: qdisc.Mbit, Meta: qdisc.Meta{Flow: 3, Size: 1000}},
		}
		link.Carry(r, time.Second, sources...)
		out := link.Carry(r, 2*time.Second, sources...)
		got := []qdisc.Rate{out[0].Goodput, out[1].Goodput, out[2].Goodput}
		for i, want := range []qdisc.Rate{4500 * qdisc.Kbit, 4500 * qdisc.Kbit, qdisc.Mbit} {
			assert.InEpsilon(t, int64(want), int64(got[i]), 0.1, "%s: %v", name, got)
		}
	}
}

func TestMemory(t *testing.T) {
	const limit, maxFlows = 1 << 14, 1 << 15
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := greenmh.New[struct{}](greenmh.Config{Limit: limit, MaxFlows: maxFlows})
	runtime.ReadMemStats(&after)
	require.NoError(t, err)
	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(16*limit+56*(limit+maxFlows)+1<<15))
}
