package sfb

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
)

func subject(cfg Config) conformance.Subject {
	return conformance.Subject{
		New: func(o conformance.Options) (conformance.Queue, error) {
			cfg := cfg
			cfg.Limit, cfg.LimitBytes, cfg.ECN, cfg.Seed, cfg.Clock = o.Limit, o.LimitBytes, o.ECN, o.Seed, o.Clock
			return New[*conformance.Item](cfg)
		},
		Marks: true, Fair: true, Audit: audit,
	}
}

// audit checks that every level of the bins in use counts each packet once, and nothing in an empty queue.
func audit(queue conformance.Queue) error {
	q := queue.(*Queue[*conformance.Item])
	sets := []*binSet{&q.current}
	if q.warming {
		sets = append(sets, &q.next)
	}
	for _, s := range sets {
		for level := range s.bins {
			var total int64
			for _, b := range &s.bins[level] {
				if total += b.length; b.length < 0 || b.probability < 0 || b.probability > certain {
					return fmt.Errorf("a bin is %+v", b)
				}
			}
			if counted := int64(q.Len() - s.uncounted); total != counted && (counted == 0 || !q.buf.ByteMode()) {
				return fmt.Errorf("level %d holds %d for %d packets", level, total, counted)
			}
		}
	}
	return nil
}

// restless reaches the penalty box and a rehash within a short script.
func restless() conformance.Subject {
	return subject(Config{Increment: 0.1, Decrement: 0.05, Rehash: 200 * time.Millisecond, Warmup: 150 * time.Millisecond})
}

func TestConformance(t *testing.T) {
	t.Run("Default", func(t *testing.T) { conformance.Run(t, subject(Config{})) })
	t.Run("Restless", func(t *testing.T) { conformance.Run(t, restless()) })
}

func FuzzDefault(f *testing.F)  { conformance.Fuzz(f, subject(Config{})) }
func FuzzRestless(f *testing.F) { conformance.Fuzz(f, restless()) }

// rig is a queue on a fake clock, whose helpers act on flow 0.
type rig struct {
	*Queue[int]
	now   time.Duration
	reads int
}

func newRig(t *testing.T, cfg Config) *rig {
	t.Helper()
	r := new(rig)
	cfg.Seed, cfg.Clock = 1, func() time.Duration { r.reads++; return r.now }
	var err error
	r.Queue, err = New[int](cfg)
	require.NoError(t, err)
	return r
}

func (r *rig) offer(n int) map[qdisc.Verdict]int {
	verdicts := map[qdisc.Verdict]int{}
	for range n {
		verdicts[r.Enqueue(0, qdisc.Meta{Size: 1000, TOS: qdisc.ECT0})]++
	}
	return verdicts
}

// keep dequeues until n packets are left.
func (r *rig) keep(n int) {
	for r.Len() > n {
		r.Dequeue()
	}
}

// probability reads a copy of the bins, under a rule that changes nothing.
func (r *rig) probability() int {
	s := r.current
	_, p := s.arrive(0, blue{})
	return int(p)
}

// hold keeps one packet queued, at which length the bins stay at probability p.
func (r *rig) hold(p int32) {
	r.offer(1)
	r.current.arrive(0, blue{long: 1, increment: p})
}

func TestLinuxSteps(t *testing.T) {
	r := newRig(t, Config{ECN: true})
	r.offer(20)
	assert.Zero(t, r.probability())
	assert.Zero(t, r.reads, "readings of the clock without congestion")
	r.offer(5)
	assert.Equal(t, 5*66, r.probability())
	assert.Equal(t, map[qdisc.Verdict]int{qdisc.OverShare: 10}, r.offer(10), "past 25 packets")
	assert.Equal(t, 15*66, r.probability())

	r.keep(1)
	r.offer(1)
	assert.Equal(t, 15*66, r.probability(), "a bin that is neither empty nor long")
	r.keep(0)
	r.offer(1)
	assert.Equal(t, 15*66-11, r.probability())

	r = newRig(t, Config{})
	r.offer(20 + 992)
	assert.Equal(t, 992*66, r.probability())
	r.offer(1)
	assert.Equal(t, 65_535, r.probability())
}

func TestBinsCountBytes(t *testing.T) {
	r := newRig(t, Config{LimitBytes: 1 << 20, ECN: true})
	r.offer(30)
	assert.Zero(t, r.probability())
	r.offer(20)
	assert.Equal(t, 20*66, r.probability())
	assert.Equal(t, 38, r.Len(), "the packets of 1,000 bytes that it takes to reach 37,500")
}

func TestDropsTakeOverFromMarks(t *testing.T) {
	for _, tc := range []struct {
		ecn                bool
		p, marked, dropped float64
	}{{true, 0.25, 0.25, 0}, {true, 0.5, 0.5, 0}, {true, 0.75, 0.25, 0.5}, {true, 0.95, 0.05, 0.9}, {false, 0.25, 0, 0.25}} {
		r := newRig(t, Config{ECN: tc.ecn})
		r.hold(int32(tc.p * certain))
		const n = 10_000
		for range n {
			r.offer(1)
			r.keep(1)
		}
		assert.InDelta(t, tc.marked, float64(r.Stats().Marked.Packets)/n, 0.015, "%+v", tc)
		assert.InDelta(t, tc.dropped, float64(r.Stats().Drops.Early.Packets)/n, 0.015, "%+v", tc)
	}
}

func TestPenaltyBox(t *testing.T) {
	r := newRig(t, Config{MinThreshold: 100})
	r.hold(certain)
	assert.Equal(t, map[qdisc.Verdict]int{qdisc.Queued: 20, qdisc.OverShare: 30}, r.offer(50))
	passed := 0
	for range 3050 {
		r.now += time.Millisecond
		passed += r.offer(1)[qdisc.Queued]
	}
	assert.Equal(t, 30, passed, "in 3 s of 1,000 attempts a second")
	r.now += time.Minute
	assert.Equal(t, 20, r.offer(50)[qdisc.Queued], "after a pause")
}

func TestRehash(t *testing.T) {
	for warmup, want := range map[time.Duration]int{539 * time.Second: 0, 540 * time.Second: 10 * 66} {
		r := newRig(t, Config{ECN: true})
		r.offer(25)
		first := r.current.mixer
		r.now = warmup
		r.offer(1)
		r.keep(0)
		r.offer(29)
		assert.Equal(t, first, r.current.mixer)
		r.now = 600 * time.Second
		r.offer(1)
		assert.NotEqual(t, first, r.current.mixer)
		assert.Equal(t, want, r.probability(), "what the new bins learned from %v", warmup)
	}
}

func TestAFloodLeavesOtherFlowsAlone(t *testing.T) {
	link := conformance.Link{Rate: 10 * qdisc.Mbit}
	q, err := New[int](Config{ECN: true, Seed: 1, Clock: link.Clock, Rehash: 2 * time.Second})
	require.NoError(t, err)
	sources := []conformance.Source{{Rate: 30 * qdisc.Mbit, Meta: qdisc.Meta{Size: 1000, TOS: qdisc.ECT0}}}
	for flow := range uint64(20) {
		sources = append(sources, conformance.Source{Rate: 400 * qdisc.Kbit, Meta: qdisc.Meta{Flow: flow + 1, Size: 1000}})
	}
	out := link.Carry(q, 5*time.Second, sources...)
	assert.Less(t, out[0].Goodput, 2100*qdisc.Kbit)
	for _, o := range out[1:] {
		assert.Zero(t, o.Loss())
	}
}

func TestThresholdDefaults(t *testing.T) {
	for _, tc := range []struct {
		cfg  Config
		want [2]int
	}{
		{Config{}, [2]int{20, 25}},
		{Config{Limit: 20}, [2]int{8, 10}},
		{Config{Limit: 1}, [2]int{1, 1}},
		{Config{LimitBytes: 1 << 20}, [2]int{30_000, 37_500}},
		{Config{MinThreshold: 100}, [2]int{100, 125}},
		{Config{MinThreshold: 900}, [2]int{900, 1000}},
		{Config{MaxThreshold: 100}, [2]int{80, 100}},
	} {
		cfg, err := tc.cfg.checked()
		require.NoError(t, err)
		assert.Equal(t, tc.want, [2]int{cfg.MinThreshold, cfg.MaxThreshold})
	}
}

func TestBadConfig(t *testing.T) {
	for want, cfg := range map[string]Config{
		"MinThreshold is 30, want 1 to 25":        {MinThreshold: 30, MaxThreshold: 25},
		"MaxThreshold is 1001, want 1 to 1000":    {MaxThreshold: 1001},
		"Increment is NaN":                        {Increment: math.NaN()},
		"Decrement is 1e-06":                      {Decrement: 1e-6},
		"PenaltyRate is -1":                       {PenaltyRate: -1},
		"PenaltyBurst is -1":                      {PenaltyBurst: -1},
		"Rehash is 1ns":                           {Rehash: 1},
		"Warmup is 1h0m0s, want less than Rehash": {Warmup: time.Hour},
	} {
		_, err := New[int](cfg)
		assert.ErrorContains(t, err, "sfb: "+want)
	}
}
