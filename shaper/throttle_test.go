package shaper_test

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/delay"
	"github.com/qdisc/qdisc/hierarchy"
	"github.com/qdisc/qdisc/shaper"
)

// gate is a Throttler that holds everything back for an hour, until it is opened, or until an item of class 1 comes.
type gate[T any] struct {
	qdisc.Discipline[T]
	opens  time.Time
	opened atomic.Bool
	wake   func()
	asked  int
}

func newGate[T any](t *testing.T) *gate[T] {
	t.Helper()
	return &gate[T]{Discipline: discipline[T](t, "fifo"), opens: time.Now().Add(time.Hour)}
}

func (g *gate[T]) Throttles() bool { return true }
func (g *gate[T]) OnWake(f func()) { g.wake = f }

func (g *gate[T]) RetryAfter() time.Duration {
	if g.opened.Load() {
		return 0
	}
	return max(time.Until(g.opens), 0)
}

func (g *gate[T]) Enqueue(item T, meta qdisc.Meta) qdisc.Verdict {
	if meta.Class == 1 {
		g.opened.Store(true)
	}
	return g.Discipline.Enqueue(item, meta)
}

func (g *gate[T]) Dequeue() (item T, meta qdisc.Meta, ok bool) {
	if g.asked++; g.RetryAfter() > 0 {
		return item, meta, false
	}
	return g.Discipline.Dequeue()
}

func TestReadersWaitForAThrottler(t *testing.T) {
	type subject = *gate[delay.Item[int]]
	events := map[string]func(subject, *shaper.Shaper[int]){
		"time":     nil,
		"arrival":  func(_ subject, s *shaper.Shaper[int]) { s.Enqueue(0, qdisc.Meta{Class: 1}) },
		"settings": func(g subject, _ *shaper.Shaper[int]) { g.opened.Store(true); g.wake() },
		"Close":    func(_ subject, s *shaper.Shaper[int]) { s.Close() },
	}
	for name, event := range events {
		for mode := range 4 {
			synctest.Test(t, func(t *testing.T) {
				g, start, want := newGate[delay.Item[int]](t), time.Now(), time.Hour
				q, err := delay.New(g, delay.Config{})
				require.NoError(t, err)
				s := over(t, q, shaper.Config{Rate: qdisc.Rate(mode/2) * qdisc.Mbit})
				s.Enqueue(7, qdisc.Meta{})
				time.AfterFunc(time.Second, func() { s.Enqueue(8, qdisc.Meta{}) }) // held back too
				if event != nil {
					want = time.Minute
					time.AfterFunc(want, func() { event(g, s) })
				}
				var got int
				if mode%2 == 0 {
					got, _, _ = s.Dequeue(t.Context())
				} else {
					<-s.Ready()
					got, _, _ = s.TryDequeue()
				}
				assert.Equal(t, 7, got, name)
				assert.Equal(t, want, time.Since(start), name)
				assert.LessOrEqual(t, g.asked, 2, name)
			})
		}
	}
}

func TestAThrottledLinkSavesUpNoBurst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := over(t, newGate[int](t), shaper.Config{Rate: 8 * qdisc.Mbit})
		for range 100 {
			s.Enqueue(0, qdisc.Meta{Size: 1000})
		}
		n, err := s.DequeueBatch(t.Context(), make([]int, 100), nil)
		require.NoError(t, err)
		assert.Equal(t, 2, n, "a millisecond's worth, and one in debt")
	})
}

func TestAHiddenThrottlerIsPolled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGate[int](t)
		g.opens = time.Now().Add(time.Second)
		s := over(t, struct{ qdisc.Discipline[int] }{g}, shaper.Config{})
		s.Enqueue(7, qdisc.Meta{})
		got, _, err := s.Dequeue(t.Context())
		require.NoError(t, err)
		assert.Equal(t, 7, got)
		assert.LessOrEqual(t, g.asked, 1001)
	})
}

func TestHierarchyRefusesAThrottler(t *testing.T) {
	_, err := hierarchy.New(hierarchy.Config{Tree: []hierarchy.Node{{Class: 3, Weight: 1}}},
		func(uint32) (qdisc.Discipline[int], error) { return newGate[int](t), nil })
	require.ErrorContains(t, err, "class 3: the discipline has ceilings")
}
