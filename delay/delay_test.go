package delay_test

import (
	"encoding/json"
	"fmt"
	"iter"
	"maps"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/delay"
	"github.com/qdisc/qdisc/fifo"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
)

var subject = conformance.Subject{New: func(o conformance.Options) (conformance.Queue, error) {
	q, err := fifo.New[delay.Item[*conformance.Item]](fifo.Config{Limit: o.Limit, LimitBytes: o.LimitBytes, DropFront: true})
	if err != nil {
		return nil, err
	}
	return delay.New(q, delay.Config{Clock: o.Clock})
}}

func TestConformance(t *testing.T) { conformance.Run(t, subject) }
func FuzzQueue(f *testing.F)       { conformance.Fuzz(f, subject) }

func plain(tb testing.TB) *fifo.Queue[delay.Item[int]] {
	tb.Helper()
	q, err := fifo.New[delay.Item[int]](fifo.Config{Limit: 4, DropFront: true})
	require.NoError(tb, err)
	return q
}

func timed(tb testing.TB) (q *delay.Queue[int], now *time.Duration) {
	tb.Helper()
	now = new(time.Duration)
	q, err := delay.New(plain(tb), delay.Config{Clock: func() time.Duration { return *now }})
	require.NoError(tb, err)
	return q, now
}

func TestBuckets(t *testing.T) {
	q, now := timed(t)
	for _, wait := range []time.Duration{0, time.Millisecond, time.Millisecond + 1, time.Minute} {
		q.Enqueue(0, qdisc.Meta{})
		*now += wait
		q.Dequeue()
	}
	h := q.Histogram()
	within := maps.Collect(h.Buckets())
	assert.EqualValues(t, 1, within[10*time.Microsecond])
	assert.EqualValues(t, 2, within[time.Millisecond], "a bound is inclusive")
	assert.EqualValues(t, 3, within[2*time.Millisecond])
	assert.EqualValues(t, 3, within[50*time.Second])
	assert.EqualValues(t, 4, h.Count)
	assert.InDelta(t, 60.002000001, h.SumSeconds, 1e-12)
	assert.Zero(t, testing.AllocsPerRun(10, func() { h = q.Histogram() }))
}

func TestOnlyDequeuedItemsCount(t *testing.T) {
	q, _ := timed(t)
	q.OnEvict(nil)
	q.Dequeue()
	for i := range 6 {
		q.Enqueue(i, qdisc.Meta{})
	}
	q.Drop()
	assert.Zero(t, q.Histogram())
}

func TestClockStepsBack(t *testing.T) {
	q, now := timed(t)
	q.Enqueue(0, qdisc.Meta{})
	*now -= time.Hour
	q.Dequeue()
	assert.EqualValues(t, 1, q.Histogram().Count)
	assert.Zero(t, q.Histogram().SumSeconds)
}

func TestSumDoesNotOverflow(t *testing.T) {
	const century = 100 * 365 * 24 * time.Hour
	q, now := timed(t)
	for i := range 4 {
		q.Enqueue(i, qdisc.Meta{})
	}
	*now = century
	for range 4 {
		q.Dequeue()
	}
	assert.InEpsilon(t, 4*century.Seconds(), q.Histogram().SumSeconds, 1e-12)
}

func TestConcurrentReadings(t *testing.T) {
	const items = 20_000
	q, now := timed(t)
	var writer sync.WaitGroup
	defer writer.Wait()
	writer.Go(func() {
		for i := range items {
			q.Enqueue(i, qdisc.Meta{})
			*now += 1 << (i % 37)
			q.Dequeue()
		}
	})
	for last := q.Histogram(); last.Count < items; {
		h := q.Histogram()
		require.GreaterOrEqual(t, h.Count, last.Count)
		require.GreaterOrEqual(t, h.SumSeconds, last.SumSeconds)
		require.GreaterOrEqual(t, h.Count, maps.Collect(h.Buckets())[50*time.Second])
		last = h
	}
}

func TestJSON(t *testing.T) {
	q, now := timed(t)
	q.Enqueue(0, qdisc.Meta{})
	*now += 3 * time.Millisecond
	q.Dequeue()
	text, err := json.Marshal(q.Histogram())
	require.NoError(t, err)
	assert.Regexp(t, `^\{"count":1,"sum_seconds":0.003,"within":\{"10µs":0,.*,"2ms":0,"5ms":1,.*,"50s":1\}\}$`, string(text))
}

type withClasses struct{ *fifo.Queue[delay.Item[int]] }

func (q withClasses) Classes() iter.Seq2[uint32, qdisc.Stats] {
	return maps.All(map[uint32]qdisc.Stats{7: q.Stats()})
}

func TestClasses(t *testing.T) {
	q, _ := timed(t)
	assert.Empty(t, maps.Collect(q.Classes()))

	q, err := delay.New(withClasses{plain(t)}, delay.Config{})
	require.NoError(t, err)
	q.Enqueue(0, qdisc.Meta{})
	assert.Equal(t, map[uint32]qdisc.Stats{7: q.Stats()}, maps.Collect(q.Classes()))
}

func TestNilDiscipline(t *testing.T) {
	_, err := delay.New[int](nil, delay.Config{})
	require.ErrorContains(t, err, "nil")
}

func BenchmarkWrapper(b *testing.B) {
	bare, err := fifo.New[int](fifo.Config{})
	require.NoError(b, err)
	system, err := delay.New(plain(b), delay.Config{})
	require.NoError(b, err)
	batch, err := delay.New(plain(b), delay.Config{Clock: new(qdisc.BatchClock).Now})
	require.NoError(b, err)
	run := func(name string, q qdisc.Discipline[int]) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				q.Enqueue(0, qdisc.Meta{})
				q.Dequeue()
			}
		})
	}
	run("None", bare)
	run("SystemClock", system)
	run("BatchClock", batch)
}

func Example() {
	var now time.Duration
	inner, err := fifo.New[delay.Item[string]](fifo.Config{})
	if err != nil {
		panic(err)
	}
	q, err := delay.New(inner, delay.Config{Clock: func() time.Duration { return now }})
	if err != nil {
		panic(err)
	}
	for _, word := range []string{"one", "two", "three"} {
		q.Enqueue(word, qdisc.Meta{Size: len(word)})
	}
	for q.Len() > 0 {
		now += 2 * time.Millisecond
		q.Dequeue()
	}
	h := q.Histogram()
	for bound, count := range h.Buckets() {
		if count > 0 {
			fmt.Println(count, "within", bound)
		}
		if count == h.Count {
			break
		}
	}
	// Output:
	// 1 within 2ms
	// 2 within 5ms
	// 3 within 10ms
}
