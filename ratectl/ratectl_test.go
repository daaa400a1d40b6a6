package ratectl_test

import (
	"fmt"
	"maps"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
	"github.com/qdisc/qdisc/ratectl"
)

const (
	mbit = qdisc.Mbit
	ms   = time.Millisecond
)

func subject(cfg ratectl.Config) conformance.Subject {
	return conformance.Subject{
		New: func(o conformance.Options) (conformance.Queue, error) {
			cfg := cfg
			cfg.Rate = 10 * mbit
			cfg.Classes = []ratectl.Class{{Min: 2 * mbit}, {Max: mbit}, {Min: mbit, Max: mbit}, {Expedited: true}}
			cfg.Limit, cfg.LimitBytes, cfg.Seed, cfg.Clock = o.Limit, o.LimitBytes, o.Seed, o.Clock
			cfg.ECN = o.ECN && !cfg.Published
			return ratectl.New[*conformance.Item](cfg)
		},
		Classes: 4, Marks: !cfg.Published,
	}
}

func TestConformance(t *testing.T) {
	t.Run("Default", func(t *testing.T) { conformance.Run(t, subject(ratectl.Config{})) })
	t.Run("Target", func(t *testing.T) { conformance.Run(t, subject(ratectl.Config{Target: 5 * ms, Interval: ms})) })
	t.Run("Published", func(t *testing.T) { conformance.Run(t, subject(ratectl.Config{Published: true})) })
}

func FuzzDefault(f *testing.F)   { conformance.Fuzz(f, subject(ratectl.Config{})) }
func FuzzPublished(f *testing.F) { conformance.Fuzz(f, subject(ratectl.Config{Published: true})) }

func TestBadConfig(t *testing.T) {
	classes := func(c ...ratectl.Class) ratectl.Config { return ratectl.Config{Rate: 10 * mbit, Classes: c} }
	for want, cfg := range map[string]ratectl.Config{
		"Rate is 0bit, want 1bit to 10Tbit":          {},
		"Rate is -1Mbit":                             {Rate: -mbit},
		"Rate is 11Tbit":                             {Rate: 11_000 * qdisc.Gbit},
		"Target is -1ms":                             {Rate: mbit, Target: -ms},
		"Interval is 1ns, want 100µs to 1m0s":        {Rate: mbit, Interval: 1},
		"Target is 1ms, want 0 with Published":       {Rate: mbit, Target: ms, Published: true},
		"ECN is true, want false with Published":     {Rate: mbit, ECN: true, Published: true},
		"len(Classes) is 65537, want 1 to 65536":     classes(make([]ratectl.Class, 65_537)...),
		"Classes[1].Min is -1bit":                    classes(ratectl.Class{}, ratectl.Class{Min: -1}),
		"Classes[0].Max is -1bit":                    classes(ratectl.Class{Max: -1}),
		"Classes[0].Max is 1Mbit, want 0, or from":   classes(ratectl.Class{Min: 2 * mbit, Max: mbit}),
		"Max is 1Mbit, want 0 with Expedited":        classes(ratectl.Class{Max: mbit, Expedited: true}),
		"adds up to 11Mbit, want at most Rate":       classes(ratectl.Class{Min: 5 * mbit}, ratectl.Class{Min: 6 * mbit}),
		"adds up to 12Mbit":                          classes(ratectl.Class{Min: 6 * mbit}, ratectl.Class{Min: 6 * mbit, Expedited: true}),
		"Classes[0].Min is 4611686.018427387904Tbit": classes(ratectl.Class{Min: 1 << 62}, ratectl.Class{Min: 1 << 62}),
	} {
		_, err := ratectl.New[int](cfg)
		assert.ErrorContains(t, err, want)
	}
}

func TestSettersKeepTheSum(t *testing.T) {
	classes := []ratectl.Class{{Min: 6 * mbit}, {Min: 4 * mbit}}
	q, err := ratectl.New[int](ratectl.Config{Rate: 10 * mbit, Classes: classes})
	require.NoError(t, err)

	require.ErrorContains(t, q.SetClass(1, ratectl.Class{Min: 5 * mbit}), "adds up to 11Mbit")
	require.ErrorContains(t, q.SetRate(9*mbit), "adds up to 10Mbit")
	require.ErrorContains(t, q.SetRate(0), "Rate is 0bit")
	require.ErrorContains(t, q.SetClass(2, ratectl.Class{}), "class is 2, want 0 to 1")
	require.ErrorContains(t, q.SetClass(1, ratectl.Class{Min: 2, Max: 1}), "Classes[1].Max is 1bit")

	require.NoError(t, q.SetClass(0, ratectl.Class{Min: 5 * mbit}))
	require.NoError(t, q.SetRate(9*mbit), "a refused change has left no trace")
	require.Error(t, q.SetClass(1, ratectl.Class{Min: 5 * mbit}))
	assert.Equal(t, 6*mbit, classes[0].Min, "the caller's slice")
}

func TestClassStats(t *testing.T) {
	q, err := ratectl.New[int](ratectl.Config{Rate: mbit, Classes: make([]ratectl.Class, 2)})
	require.NoError(t, err)
	q.Enqueue(0, qdisc.Meta{Class: 1, Size: 100})

	s, ok := q.ClassStats(1)
	assert.True(t, ok)
	assert.Equal(t, qdisc.Count{Packets: 1, Bytes: 100}, s.Backlog)
	assert.Equal(t, map[uint32]qdisc.Stats{0: {}, 1: s}, maps.Collect(q.Classes()))
	_, ok = q.ClassStats(2)
	assert.False(t, ok)
}

func TestSettersAndStatsFromAnotherGoroutine(t *testing.T) {
	q, err := ratectl.New[int](ratectl.Config{Rate: mbit, Classes: make([]ratectl.Class, 2)})
	require.NoError(t, err)
	var operator sync.WaitGroup
	operator.Go(func() {
		for i := range qdisc.Rate(500) {
			assert.NoError(t, q.SetRate(mbit+i))
			assert.NoError(t, q.SetClass(1, ratectl.Class{Min: i}))
			for _, s := range q.Classes() {
				assert.LessOrEqual(t, s.Dequeued.Packets, s.Enqueued.Packets)
			}
		}
	})
	for i := range uint32(5000) {
		q.Enqueue(0, qdisc.Meta{Class: i % 2, Size: 100})
		q.Dequeue()
	}
	operator.Wait()
	assert.EqualValues(t, 5000, q.Stats().Dequeued.Packets)
}

func TestChangesAllocateNothing(t *testing.T) {
	q, err := ratectl.New[int](ratectl.Config{Rate: mbit})
	require.NoError(t, err)
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		_, _ = q.SetRate(2*mbit), q.SetClass(0, ratectl.Class{Min: mbit})
		q.Enqueue(0, qdisc.Meta{})
		q.Dequeue()
	}))
}

// BenchmarkQueue times an Enqueue and a Dequeue on a busy link, with a clock that ticks every 32 packets.
func BenchmarkQueue(b *testing.B) {
	for _, published := range []bool{false, true} {
		for _, n := range []uint32{4, 10_000} {
			b.Run(fmt.Sprintf("published=%t/classes=%d", published, n), func(b *testing.B) {
				var now time.Duration
				clock := qdisc.BatchClock{Source: func() time.Duration { now += 32 * time.Microsecond; return now }}
				cfg := ratectl.Config{Rate: 10 * qdisc.Gbit, Clock: clock.Now, Published: published}
				for range n {
					cfg.Classes = append(cfg.Classes, ratectl.Class{Min: cfg.Rate / qdisc.Rate(2*n)})
				}
				q, err := ratectl.New[[]byte](cfg)
				require.NoError(b, err)
				q.Enqueue(nil, qdisc.Meta{})
				for i := uint32(0); b.Loop(); i++ {
					if i%32 == 0 {
						clock.Tick()
					}
					q.Enqueue(nil, qdisc.Meta{Class: i % n, Size: 1200})
					q.Dequeue()
				}
			})
		}
	}
}
