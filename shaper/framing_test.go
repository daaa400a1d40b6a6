package shaper_test

import (
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/delay"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
	"github.com/qdisc/qdisc/shaper"
	"github.com/qdisc/qdisc/spec"
)

func discipline[T any](t *testing.T, line string) qdisc.Discipline[T] {
	t.Helper()
	q, err := spec.New[T](line)
	require.NoError(t, err)
	return q
}

// wireBytes has a sender of each size offer the whole link, each in a flow and class of its own, and returns the
// bytes that the link carries for each in the last 5 of 10 seconds.
func wireBytes(t *testing.T, q qdisc.Discipline[int], cfg shaper.Config, sizes [2]int) (carried [2]float64) {
	t.Helper()
	s, err := shaper.New(q, cfg)
	require.NoError(t, err)
	defer s.Close()
	onWire := func(size int) int { return cfg.Framing.WireSize(size + cfg.Overhead) }
	start := time.Now()
	for i, size := range sizes {
		go func() {
			r, gap := rand.New(rand.NewPCG(1, uint64(i))), float64(onWire(size))*8e9/float64(cfg.Rate)
			for s.Enqueue(i, qdisc.Meta{Flow: uint64(i), Class: uint32(i), Size: size}) != qdisc.Closed {
				time.Sleep(time.Duration(gap * (0.5 + r.Float64())))
			}
		}()
	}
	for time.Since(start) < 10*time.Second {
		i, meta, err := s.Dequeue(t.Context())
		require.NoError(t, err)
		require.Equal(t, sizes[i], meta.Size)
		if time.Since(start) > 5*time.Second {
			carried[i] += float64(onWire(meta.Size))
		}
	}
	return carried
}

func TestSharesHoldOnTheWire(t *testing.T) {
	longtest.SkipUnderRace(t)
	for _, line := range []string{
		"faba limit_bytes 30000", "faba published limit_bytes 30000", "sfed limit_bytes 30000", "fq_codel",
		"bred limit_bytes 60000", "fred limit_bytes 60000", "greenmh limit_bytes 60000",
		"hierarchy limit 200 tree (class 0, class 1)",
		"ratectl rate 2mbit classes (class 0, class 1)",
	} {
		for _, cfg := range []shaper.Config{
			{Rate: 2 * qdisc.Mbit, Overhead: 66},
			{Rate: qdisc.Mbit, Overhead: 28, Framing: qdisc.Framing{Overhead: 10, MinSize: 100, Encoding: qdisc.ATM}},
		} {
			t.Run(line, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					got := wireBytes(t, discipline[int](t, line+" seed 1"), cfg, [2]int{20, 1200})
					assert.InDelta(t, 0.5, got[0]/(got[0]+got[1]), 0.06, "the small packets' share")
					assert.InEpsilon(t, float64(cfg.Rate), (got[0]+got[1])*8/5, 0.01, "the rate on the wire")
					time.Sleep(time.Second) // for the senders to see the close
				})
			})
		}
	}
}

func TestFramingPassesThroughDelay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, err := delay.New(discipline[delay.Item[int]](t, "fq_codel"), delay.Config{})
		require.NoError(t, err)
		got := wireBytes(t, q, shaper.Config{Rate: qdisc.Mbit, Overhead: 66}, [2]int{20, 1200})
		assert.InEpsilon(t, got[0], got[1], 0.05)
		time.Sleep(time.Second)
	})
}

func TestLimitBytesAndStatsLeaveFramingOut(t *testing.T) {
	s, err := shaper.New(discipline[int](t, "fifo limit_bytes 1000"), shaper.Config{Overhead: 500})
	require.NoError(t, err)
	for range 11 {
		s.Enqueue(0, qdisc.Meta{Size: 100})
	}
	assert.Equal(t, qdisc.Count{Packets: 10, Bytes: 1000}, s.Stats().Backlog)
}

func TestADisciplineServesOneShaperAtATime(t *testing.T) {
	q := discipline[int](t, "fifo")
	first, err := shaper.New(q, shaper.Config{})
	require.NoError(t, err)
	_, err = shaper.New(q, shaper.Config{})
	require.ErrorContains(t, err, "in use")

	require.NoError(t, first.Close())
	second, err := shaper.New(q, shaper.Config{})
	require.NoError(t, err)
	second.Enqueue(1, qdisc.Meta{})
	_, _, err = first.Dequeue(t.Context())
	require.ErrorIs(t, err, shaper.ErrClosed, "the first leaves the second's items alone")
	require.NoError(t, first.Close())
	assert.Equal(t, 1, second.Len())
}

// LQD shares its buffer and not the link, so its promise is about who is dropped.
func TestLongestQueueIsLongestOnTheWire(t *testing.T) {
	s, err := shaper.New(discipline[int](t, "lqd limit_bytes 3000"), shaper.Config{Overhead: 66})
	require.NoError(t, err)
	var dropped []int
	s.OnEvict(func(flow int, _ qdisc.Meta, _ qdisc.Verdict) { dropped = append(dropped, flow) })
	for range 50 {
		s.Enqueue(1, qdisc.Meta{Flow: 1, Size: 20}) // 4,300 bytes on the wire
	}
	s.Enqueue(2, qdisc.Meta{Flow: 2, Size: 2000})
	s.Enqueue(3, qdisc.Meta{Flow: 3, Size: 20})
	assert.Equal(t, []int{1}, dropped)
}
