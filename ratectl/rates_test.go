package ratectl_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
	"github.com/qdisc/qdisc/ratectl"
)

// rig is a queue on a simulated link, which also keeps the mean length that arrivals find.
type rig struct {
	*ratectl.Queue[int]
	link            conformance.Link
	arrivals, found float64
}

func newRig(t *testing.T, cfg ratectl.Config) *rig {
	t.Helper()
	r := &rig{link: conformance.Link{Rate: cfg.Rate}}
	cfg.Clock, cfg.Seed = r.link.Clock, 1
	var err error
	r.Queue, err = ratectl.New[int](cfg)
	require.NoError(t, err)
	return r
}

func (r *rig) Enqueue(item int, meta qdisc.Meta) qdisc.Verdict {
	r.arrivals++
	r.found += float64(r.Len())
	return r.Queue.Enqueue(item, meta)
}

func (r *rig) meanQueue() float64 { return r.found / r.arrivals }

// settle gives the sources a second, and measures the one that follows.
func (r *rig) settle(sources ...conformance.Source) []conformance.Outcome {
	r.link.Carry(r, time.Second, sources...)
	r.arrivals, r.found = 0, 0
	return r.link.Carry(r, time.Second, sources...)
}

// offers returns a source of 1,024-byte packets for each class, at so many Mbit/s.
func offers(rates ...float64) (sources []conformance.Source) {
	for class, rate := range rates {
		meta := qdisc.Meta{Class: uint32(class), Size: 1024}
		sources = append(sources, conformance.Source{Rate: qdisc.Rate(rate * float64(mbit)), Meta: meta})
	}
	return sources
}

func assertRates(t *testing.T, out []conformance.Outcome, want ...float64) {
	t.Helper()
	for class, rate := range want {
		assert.InEpsilon(t, rate, float64(out[class].Goodput)/float64(mbit), 0.03, "class %d", class)
	}
}

func (r *rig) refused(class uint32) uint64 {
	s, _ := r.ClassStats(class)
	return s.Refused.Packets
}

func TestTable2(t *testing.T) {
	longtest.SkipUnderRace(t)
	for _, limit := range []int{1000, 16_384} {
		r := newRig(t, ratectl.Config{Rate: 100 * mbit, Limit: limit, Classes: []ratectl.Class{
			{Min: 20 * mbit, Max: 20 * mbit}, {Max: 30 * mbit}, {Min: 70 * mbit, Max: 100 * mbit},
		}})
		assertRates(t, r.settle(offers(80, 100)...), 20, 30)
		assertRates(t, r.settle(offers(80, 100, 70)...), 20, 10, 70)
		assert.Less(t, r.meanQueue(), 0.02*float64(limit))
		assert.Zero(t, r.refused(2))
		assertRates(t, r.settle(offers(80, 100)...), 20, 30)
	}
}

// The paper's link is ten times as fast. One queue goes from case to case, so each starts with another's state.
func TestTable1AndTwoFloods(t *testing.T) {
	r := newRig(t, ratectl.Config{Rate: 100 * mbit, Classes: []ratectl.Class{{Min: 50 * mbit}, {}}})
	for _, sources := range [][]conformance.Source{offers(75, 100), offers(100, 25), offers(100, 100)} {
		assertRates(t, r.settle(sources...), 75, 25)
		assert.Less(t, r.meanQueue(), 20.0)
	}
}

// ideal returns the rate in Mbit/s that each class should get, given what they offered in a second.
func ideal(link qdisc.Rate, classes []ratectl.Class, out []conformance.Outcome) []float64 {
	rates := conformance.MaxMinRates(link, len(classes), func(i int, excess float64) float64 {
		return min(float64(8*out[i].Offered.Bytes), float64(cmp.Or(classes[i].Max, link)), float64(classes[i].Min)+excess)
	})
	for i := range rates {
		rates[i] /= float64(mbit)
	}
	return rates
}

func TestAnyMixReachesItsIdeal(t *testing.T) {
	longtest.SkipUnderRace(t)
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 1))
		pick := func(choices ...qdisc.Rate) qdisc.Rate { return choices[random.IntN(len(choices))] * mbit }
		var classes []ratectl.Class
		var sources []conformance.Source
		for class := range uint32(2 + random.IntN(4)) {
			classes = append(classes, ratectl.Class{Min: pick(0, 0, 4, 8), Max: pick(0, 0, 8, 20)})
			meta := qdisc.Meta{Class: class, Size: []int{500, 1000, 1500}[random.IntN(3)]}
			sources = append(sources, conformance.Source{Rate: pick(7, 12, 30, 60), Meta: meta})
		}
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := newRig(t, ratectl.Config{Rate: 50 * mbit, Classes: classes})
			out := r.settle(sources...)
			assertRates(t, out, ideal(50*mbit, classes, out)...)
			assert.Less(t, r.meanQueue(), 20.0)
		})
	}
}

func TestManyFloodingClasses(t *testing.T) {
	const n = 50
	r := newRig(t, ratectl.Config{Rate: 100 * mbit, Classes: make([]ratectl.Class, n)})
	assertRates(t, r.settle(offers(slices.Repeat([]float64{5}, n)...)...), slices.Repeat([]float64{2}, n)...)
	assert.Less(t, r.meanQueue(), 20.0)
}

func TestPacketSizeBuysNothing(t *testing.T) {
	sources := offers(40, 40, 40)
	sources[0].Meta.Size, sources[2].Meta.Size = 100, 9000
	assertRates(t, newRig(t, ratectl.Config{Rate: 30 * mbit, Classes: make([]ratectl.Class, 3)}).settle(sources...), 10, 10, 10)
}

// The floods start with full buckets that hold many times what the buffer does.
func TestAssuredClassLosesNothingAsFloodsStart(t *testing.T) {
	for _, cfg := range []ratectl.Config{{Limit: 50}, {Limit: 1000}, {Limit: 1000, LimitBytes: 64_000}} {
		cfg.Rate, cfg.Classes = 100*mbit, []ratectl.Class{{Min: 20 * mbit}, {Min: 40 * mbit}, {Min: 39 * mbit}, {}}
		r := newRig(t, cfg)
		r.link.Carry(r, 200*ms, offers(19)...)
		r.link.Carry(r, 500*ms, offers(19, 300, 300, 300)...)
		assert.Zero(t, r.refused(0), "with %d packets and %d bytes", cfg.Limit, cfg.LimitBytes)
	}
}

func TestQueueDrainsWithTheWholeLinkAssured(t *testing.T) {
	r := newRig(t, ratectl.Config{Rate: 100 * mbit, Classes: []ratectl.Class{{Min: 60 * mbit}, {Min: 40 * mbit}}})
	assertRates(t, r.settle(offers(125, 125)...), 60, 40)
	assertRates(t, r.settle(offers(125, 125)...), 60, 40)
	assert.Less(t, r.meanQueue(), 20.0)
}

func TestTarget(t *testing.T) {
	r := newRig(t, ratectl.Config{Rate: 50 * mbit, Target: 10 * ms, Classes: []ratectl.Class{{Min: 25 * mbit}, {}}})
	assertRates(t, r.settle(offers(60, 60)...), 37.5, 12.5)
	assert.InEpsilon(t, 50e6*0.01/8/1024, r.meanQueue(), 0.1)
}

func TestLinkIsNotAtItsRate(t *testing.T) {
	for actual, want := range map[qdisc.Rate][]float64{30 * mbit: {20, 10}, 80 * mbit: {45, 35}} {
		r := newRig(t, ratectl.Config{Rate: 50 * mbit, Classes: []ratectl.Class{{Min: 10 * mbit}, {}}})
		r.link.Rate = actual
		assertRates(t, r.settle(offers(60, 100)...), want...)
		assert.Less(t, r.meanQueue(), 50.0)
	}
}

// A millisecond's packets come and go at once, and are ten times the queue's target.
func TestBatches(t *testing.T) {
	for offered, want := range map[int]int{90: 90, 250: 100} {
		var now time.Duration
		q, err := ratectl.New[int](ratectl.Config{Rate: 800 * mbit, Clock: func() time.Duration { return now }})
		require.NoError(t, err)
		for ; now < time.Second; now += ms {
			for range offered {
				q.Enqueue(0, qdisc.Meta{Size: 1000})
			}
			for range 100 {
				q.Dequeue()
			}
		}
		assert.InEpsilon(t, 1000*want, q.Stats().Dequeued.Packets, 0.01, "%d a batch", offered)
	}
}

func TestIdleTimeBanksOneInterval(t *testing.T) {
	var now time.Duration
	q, err := ratectl.New[int](ratectl.Config{
		Rate: 100 * mbit, Classes: []ratectl.Class{{Max: 8 * mbit}}, Clock: func() time.Duration { return now },
	})
	require.NoError(t, err)
	for range 2 {
		for range 1000 {
			q.Enqueue(0, qdisc.Meta{Size: 1000})
			q.Dequeue()
		}
		now += 1000 * time.Hour
	}
	assert.InDelta(t, 2*100, q.Stats().Dequeued.Packets, 6)
}

func TestDeafToMarks(t *testing.T) {
	sources := offers(60, 60, 60)
	sources[1].Meta.TOS, sources[2].Meta.TOS = qdisc.ECT0, qdisc.ECT0
	r := newRig(t, ratectl.Config{Rate: 50 * mbit, ECN: true, Classes: []ratectl.Class{{}, {}, {Max: 10 * mbit}}})
	assertRates(t, r.settle(sources...), 20, 20, 10)
	for class, s := range r.Classes() {
		assert.Equal(t, class > 0, s.Marked.Packets > 0, "marks of class %d", class)
		assert.Equal(t, class == 0, s.Drops.Early.Packets > 0, "early drops of class %d", class)
	}
}

func TestExpeditedBypassesTheControl(t *testing.T) {
	for _, published := range []bool{false, true} {
		r := newRig(t, ratectl.Config{Rate: 50 * mbit, Published: published, Classes: []ratectl.Class{{Expedited: true}, {}, {}}})
		out := r.settle(offers(30, 50, 50)...)
		assert.Zero(t, r.refused(0))
		if !published {
			assertRates(t, out, 30, 10, 10)
		}
	}
}

func TestRatesChangeWhileRunning(t *testing.T) {
	sources := offers(80, 80)
	r := newRig(t, ratectl.Config{Rate: 40 * mbit, Classes: []ratectl.Class{{Min: 20 * mbit}, {}}})
	assertRates(t, r.settle(sources...), 30, 10)

	require.NoError(t, r.SetClass(0, ratectl.Class{}))
	require.NoError(t, r.SetClass(1, ratectl.Class{Min: 30 * mbit}))
	assertRates(t, r.settle(sources...), 5, 35)

	r.link.Rate = 80 * mbit
	require.NoError(t, r.SetRate(80*mbit))
	require.NoError(t, r.SetClass(1, ratectl.Class{Min: 60 * mbit}))
	assertRates(t, r.settle(sources...), 10, 70)

	require.NoError(t, r.SetClass(1, ratectl.Class{Max: 2 * mbit}))
	assertRates(t, r.settle(sources...), 78, 2)
}

func TestFollowsALinkThatSagsBelowTheAssuredRates(t *testing.T) {
	sources := offers(10, 10)
	r := newRig(t, ratectl.Config{Rate: 10 * mbit, Classes: []ratectl.Class{{Min: 6 * mbit}, {Min: 2 * mbit}}})
	follow := func(rate qdisc.Rate) {
		r.link.Rate = rate
		require.NoError(t, r.FollowRate(rate))
		r.settle(sources...)
	}
	assertRates(t, r.settle(sources...), 7, 3)
	follow(6 * mbit)
	assertRates(t, r.settle(sources...), 4.5, 1.5)
	assert.Less(t, r.meanQueue(), 20.0, "27 ms, where half the buffer would be 0.7 s")

	require.NoError(t, r.SetClass(1, ratectl.Class{Min: 4 * mbit}))
	assertRates(t, r.settle(sources...), 3.6, 2.4)
	require.ErrorContains(t, r.SetClass(1, ratectl.Class{Min: 5 * mbit}), "adds up to 11Mbit")
	require.ErrorContains(t, r.FollowRate(0), "Rate is 0bit")
	follow(20 * mbit)
	sources = offers(20, 20)
	assertRates(t, r.settle(sources...), 11, 9)

	sources = offers(10, 4)
	require.NoError(t, r.SetClass(1, ratectl.Class{Min: 4 * mbit, Expedited: true}))
	follow(6 * mbit)
	assertRates(t, r.settle(sources...), 2, 4)
	assert.Less(t, r.meanQueue(), 20.0)
}

func TestCeilingHoldsAgainstASmallExcess(t *testing.T) {
	r := newRig(t, ratectl.Config{Rate: 100 * mbit, Classes: []ratectl.Class{{Max: 20 * mbit}}})
	assert.InEpsilon(t, float64(20*mbit), float64(r.settle(offers(21)...)[0].Goodput), 0.01)
}
