package shaper_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/testkit/soaktest"
	"github.com/qdisc/qdisc/shaper"
	"github.com/qdisc/qdisc/spec"
)

const (
	soakWriters = 8
	soakEach    = 1024
	soakBatch   = 16
)

// TestSoak takes one shaper after another through its life, on real time.
func TestSoak(t *testing.T) {
	soaktest.CheckGoroutines(t)
	var sent, dropped, late uint64
	lives := 4 * soaktest.Length(t)
	growth := soaktest.FlatHeap(t, lives, func(round int) {
		stats := live(t, round)
		sent += stats.Dequeued.Packets
		late += stats.Drops.Closed.Packets
		dropped += stats.Refused.Add(stats.Evicted).Sub(stats.Drops.Closed).Packets
	})
	t.Logf("%d items through %d shapers: %d sent, %d dropped, %d refused as closed; heap +%d bytes",
		lives*soakWriters*soakEach, lives, sent, dropped, late, growth)
}

// life is one shaper under load.
type life struct {
	*shaper.Shaper[int]
	t        *testing.T
	returned [soakWriters * soakEach]atomic.Int32 // times refused, dequeued or evicted
	offered  atomic.Int64
}

func live(t *testing.T, round int) qdisc.Stats {
	r, clock := rand.New(rand.NewPCG(1, uint64(round))), new(qdisc.BatchClock)
	line, err := spec.Parse([]string{"faba target 1ms", "fqcodel target 100us interval 1ms", "choke"}[round%3] + " limit 256")
	require.NoError(t, err)
	line.Clock = clock.Now
	q, err := spec.Build[int](line)
	require.NoError(t, err)
	l := &life{t: t}
	l.Shaper, err = shaper.New(q, shaper.Config{Clock: clock})
	require.NoError(t, err)
	l.OnEvict(func(item int, _ qdisc.Meta, _ qdisc.Verdict) { l.returned[item].Add(1) })

	// A wake-up that gets lost leaves a reader or Drain waiting until this ends.
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	var all sync.WaitGroup
	for w := range soakWriters {
		all.Go(func() { l.write(w) })
	}
	for reader := range 1 + r.IntN(4) {
		all.Go(func() { l.read(ctx, reader) })
	}
	all.Go(l.changeRates)
	end := int64(len(l.returned)/2 + r.IntN(len(l.returned)/2))
	for range 2 {
		drain := r.IntN(2) == 0
		all.Go(func() {
			l.watchUntil(end)
			if drain {
				if err := l.Drain(ctx); !errors.Is(err, shaper.ErrClosed) {
					assert.NoError(t, err)
				}
			}
			assert.NoError(t, l.Close())
		})
	}
	all.Wait()

	for item := range l.returned {
		if n := l.returned[item].Load(); n != 1 {
			t.Fatalf("round %d: item %d came back %d times", round, item, n)
		}
	}
	stats := l.Stats()
	require.EqualValues(t, len(l.returned), stats.Dequeued.Add(stats.Evicted).Add(stats.Refused).Packets)
	return stats
}

// write offers a writer's items, in batches if its number is odd.
func (l *life) write(writer int) {
	items, metas, verdicts := make([]int, soakBatch), make([]qdisc.Meta, soakBatch), make([]qdisc.Verdict, soakBatch)
	for first := writer * soakEach; first < (writer+1)*soakEach; first += soakBatch {
		for i := range items {
			items[i], metas[i] = first+i, qdisc.Meta{Flow: uint64(first+i) >> writer, Size: (first + i) % 1500}
			if writer%2 == 0 {
				verdicts[i] = l.Enqueue(items[i], metas[i])
			}
		}
		if writer%2 == 1 {
			l.EnqueueBatch(items, metas, verdicts)
		}
		for i, verdict := range verdicts {
			if !verdict.Accepted() {
				l.returned[items[i]].Add(1)
			}
		}
		l.offered.Add(soakBatch)
		runtime.Gosched()
	}
}

// read takes items until the end: in batches if the reader's number is odd, and from 2 on with little patience.
func (l *life) read(ctx context.Context, reader int) {
	items, patience := make([]int, soakBatch), time.Hour
	if reader >= 2 {
		patience = 50 * time.Microsecond
	}
	for err := error(nil); !errors.Is(err, shaper.ErrClosed) && assert.NoError(l.t, ctx.Err()); {
		try, cancel := context.WithTimeout(ctx, patience)
		for err = nil; err == nil; {
			n := 0
			if reader%2 == 1 {
				n, err = l.DequeueBatch(try, items, nil)
			} else if items[0], _, err = l.Dequeue(try); err == nil {
				n = 1
			}
			for _, item := range items[:n] {
				l.returned[item].Add(1)
			}
		}
		cancel()
	}
}

// changeRates stops before the end, so that its wake-ups cannot make up for one that was lost there.
func (l *life) changeRates() {
	for i, rate := range []qdisc.Rate{100 * qdisc.Gbit, 1, 10 * qdisc.Gbit, 0, qdisc.Mbit, 0, 5 * qdisc.Gbit} {
		l.watchUntil(int64(i * len(l.returned) / 14))
		assert.NoError(l.t, l.SetRate(rate))
	}
}

// watchUntil reads Stats until so many items have been offered.
func (l *life) watchUntil(offered int64) {
	for ; l.offered.Load() < offered; runtime.Gosched() {
		if s := l.Stats(); s.Enqueued != s.Dequeued.Add(s.Evicted).Add(s.Backlog) {
			l.t.Errorf("Stats do not add up: %+v", s)
		}
	}
}
