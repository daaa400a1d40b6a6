package conformance

import (
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/testkit/soaktest"
)

// load overloads a queue with a flood, modest flows and one-packet flows, on a clock of its own.
type load struct {
	queue   Queue
	classes int
	now     time.Duration
	offers  int
}

func newLoad(t *testing.T, s Subject, o Options) *load {
	t.Helper()
	l := &load{classes: max(s.Classes, 1)}
	if s.Tenants {
		l.classes = 23
	}
	o.Seed, o.ECN, o.Clock = 1, true, func() time.Duration { return l.now }
	q, err := s.New(o)
	require.NoError(t, err)
	l.queue = q
	return l
}

// run makes n offers of items from next, and takes out half as many.
func (l *load) run(n int, next func() *Item) {
	for range n {
		l.offers++
		l.now += 200 * time.Microsecond
		i := l.offers
		l.queue.Enqueue(next(), qdisc.Meta{
			Flow:  [...]uint64{1, uint64(i % 17), 1, uint64(i) << 32, 1}[i%5],
			Size:  [...]int{512, 1500, 0, 64, 512, 512, -1}[i%7],
			Class: uint32(i / 3 % l.classes),
			TOS:   qdisc.TOS(i % 3),
		})
		if i%2 == 0 {
			l.queue.Dequeue()
		}
		if i%101 == 0 {
			l.queue.Drop()
		}
	}
}

func sameItem() func() *Item {
	item := new(Item)
	return func() *Item { return item }
}

func testConfig(t *testing.T, s Subject) {
	q, err := s.New(Options{})
	require.NoError(t, err, "the zero Config")
	assert.Equal(t, qdisc.Queued, q.Enqueue(new(Item), qdisc.Meta{Size: 1500}))
	_, _, ok := q.Dequeue()
	assert.True(t, ok)

	for _, limit := range []int{-1, qdisc.MaxLimit + 1, 1<<31 - 1} {
		taken := allocatedBy(func() { _, err = s.New(Options{Limit: limit}) })
		require.ErrorContains(t, err, "Limit is "+strconv.Itoa(limit))
		require.ErrorContains(t, err, strconv.Itoa(qdisc.MaxLimit))
		assert.Less(t, taken, uint64(1<<20), "bytes allocated before the error")
	}
	_, err = s.New(Options{LimitBytes: -5})
	require.ErrorContains(t, err, "LimitBytes is -5")
}

func allocatedBy(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func testMemory(t *testing.T, s Subject) {
	const limit = 1 << 14
	taken := allocatedBy(func() { newLoad(t, s, Options{Limit: limit}) })
	assert.Less(t, taken, uint64(limit*256*max(s.Classes, 1)+1<<20))
}

func testReferences(t *testing.T, s Subject) {
	l := newLoad(t, s, Options{Limit: 64})
	var items []weak.Pointer[Item]
	l.run(2000, func() *Item {
		item := new(Item)
		items = append(items, weak.Make(item))
		return item
	})
	runtime.GC()
	alive := 0
	for _, item := range items {
		if item.Value() != nil {
			alive++
		}
	}
	assert.Equal(t, l.queue.Len(), alive, "items that the garbage collector can still reach")
}

func testAllocations(t *testing.T, s Subject) {
	for _, limitBytes := range []int{0, 30_000} {
		// AllocsPerRun warms up with one call, so each call gets a queue of its own: growth on first use counts.
		// It also rounds down, which forgives a stray allocation by the runtime.
		const runs = 3
		var loads []*load
		for range runs + 1 {
			l := newLoad(t, s, Options{Limit: 100, LimitBytes: limitBytes})
			l.queue.OnEvict(func(*Item, qdisc.Meta, qdisc.Verdict) {})
			loads = append(loads, l)
		}
		next := sameItem()
		assert.Zero(t, testing.AllocsPerRun(runs, func() {
			l := loads[0]
			loads = loads[1:]
			l.run(5000, next)
			l.queue.Stats()
		}), "with LimitBytes %d", limitBytes)
	}
}

func testGoroutines(t *testing.T, s Subject) {
	soaktest.CheckGoroutines(t)
	newLoad(t, s, Options{Limit: 64}).run(1000, sameItem())
}

func testConcurrentStats(t *testing.T, s Subject) {
	l := newLoad(t, s, Options{Limit: 64})
	var done atomic.Bool
	var readers sync.WaitGroup
	started := make(chan struct{})
	readers.Go(func() {
		last := l.queue.Stats()
		close(started)
		for !done.Load() {
			now := l.queue.Stats()
			if !follows(last, now) {
				t.Errorf("Stats went from\n%+v to\n%+v", last, now)
				return
			}
			last = now
		}
	})
	<-started
	l.run(20_000, sameItem())
	done.Store(true)
	readers.Wait()
	assert.Equal(t, uint64(l.queue.Len()), l.queue.Stats().Backlog.Packets)
}

// follows reports whether now is sound in itself and as a later reading than last.
func follows(last, now qdisc.Stats) bool {
	atMost := func(a, b qdisc.Count) bool { return a.Packets <= b.Packets && a.Bytes <= b.Bytes }
	var drops qdisc.Count
	for _, c := range now.Drops.All() {
		drops = drops.Add(c)
	}
	return atMost(last.Enqueued, now.Enqueued) && atMost(last.Dequeued, now.Dequeued) &&
		atMost(last.Refused, now.Refused) && atMost(last.Evicted, now.Evicted) && atMost(last.Marked, now.Marked) &&
		atMost(now.Backlog, now.Enqueued) && now.Enqueued == now.Dequeued.Add(now.Evicted).Add(now.Backlog) &&
		drops == now.Refused.Add(now.Evicted) && now.Flows >= 0
}
