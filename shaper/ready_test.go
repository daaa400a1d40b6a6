package shaper_test

import (
	"fmt"
	"log"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/faba"
	"github.com/qdisc/qdisc/shaper"
)

func ExampleShaper_Ready() {
	q, err := faba.New[string](faba.Config{Limit: 32})
	if err != nil {
		log.Fatal(err)
	}
	s, err := shaper.New(q, shaper.Config{})
	if err != nil {
		log.Fatal(err)
	}
	s.Enqueue("hello", qdisc.Meta{Size: 5})
	s.Enqueue("goodbye", qdisc.Meta{Size: 7})
	s.Close()

	keepAlive := time.NewTicker(time.Minute)
	defer keepAlive.Stop()
	for {
		select {
		case _, open := <-s.Ready():
			if !open {
				return
			}
			for item, _, ok := s.TryDequeue(); ok; item, _, ok = s.TryDequeue() {
				fmt.Println("write", item)
			}
			fmt.Println("flush")
		case <-keepAlive.C:
			fmt.Println("write a keep-alive")
		}
	}
	// Output:
	// write hello
	// write goodbye
	// flush
}

func over(t *testing.T, q qdisc.Discipline[int], cfg shaper.Config) *shaper.Shaper[int] {
	t.Helper()
	s, err := shaper.New(q, cfg)
	require.NoError(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func isReady(s *shaper.Shaper[int]) bool {
	select {
	case <-s.Ready():
		return true
	default:
		return false
	}
}

// slowLink takes 10 ms for an item of 100 bytes.
var slowLink = shaper.Config{Rate: 80 * qdisc.Kbit, Burst: 1}

func TestOneItemForEachWakeUpGetsAllAtThePace(t *testing.T) {
	for _, keepsChannel := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			s, start := over(t, discipline[int](t, "fifo"), slowLink), time.Now()
			go func() {
				for i := range 100 {
					s.Enqueue(i, qdisc.Meta{Size: 100})
					time.Sleep(time.Duration(i%10) * time.Millisecond) // at first, into an empty queue in debt
				}
			}()
			ready := s.Ready()
			for want := range 100 {
				if <-ready; !keepsChannel {
					ready = s.Ready()
				}
				got, _, ok := s.TryDequeue()
				require.True(t, ok, "a wake-up for nothing")
				require.Equal(t, want, got)
			}
			assert.InDelta(t, 990, time.Since(start).Milliseconds(), 1)
			time.Sleep(time.Second)
			assert.False(t, isReady(s))
		})
	}
}

func TestReadyFollowsTheQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := over(t, discipline[int](t, "fifo"), slowLink)
		assert.False(t, isReady(s))
		s.Enqueue(0, qdisc.Meta{Size: -1})
		assert.False(t, isReady(s), "after a refusal")
		s.Enqueue(1, qdisc.Meta{Size: 100})
		assert.True(t, isReady(s))
		assert.True(t, isReady(s), "until the item is taken")
		_, _, err := s.Dequeue(t.Context())
		require.NoError(t, err)

		s.Enqueue(2, qdisc.Meta{Size: 100})
		assert.False(t, isReady(s), "before its turn")
		_, _, ok := s.TryDequeue()
		assert.False(t, ok)
		require.NoError(t, s.SetRate(0))
		assert.True(t, isReady(s))
	})
}

func TestReadyIsClosedForEveryReaderAtTheEnd(t *testing.T) {
	for name, end := range map[string]func(*testing.T, *shaper.Shaper[int]) error{
		"Close": func(_ *testing.T, s *shaper.Shaper[int]) error { return s.Close() },
		"Drain": func(t *testing.T, s *shaper.Shaper[int]) error { return s.Drain(t.Context()) },
	} {
		synctest.Test(t, func(t *testing.T) {
			s := over(t, discipline[int](t, "fifo"), slowLink)
			var readers sync.WaitGroup
			var got atomic.Int32
			for range 3 {
				readers.Go(func() {
					for range s.Ready() {
						if _, _, ok := s.TryDequeue(); ok {
							got.Add(1)
						}
					}
				})
			}
			for i := range 20 {
				s.Enqueue(i, qdisc.Meta{Size: 100})
			}
			time.Sleep(35 * time.Millisecond)
			require.NoError(t, end(t, s))
			readers.Wait()
			assert.EqualValues(t, 20, got.Load(), name)
		})
	}
}

// A lost wake-up would leave a writer waiting for good.
func TestNoWakeUpIsLostAmongMixedReaders(t *testing.T) {
	for _, rate := range []qdisc.Rate{0, qdisc.Gbit} {
		s := over(t, discipline[int](t, "fifo"), shaper.Config{Rate: rate, Burst: 1})
		var readers, writers sync.WaitGroup
		taken := [...]chan struct{}{make(chan struct{}, 1), make(chan struct{}, 1), make(chan struct{}, 1)}
		for range 2 {
			readers.Go(func() {
				for range s.Ready() {
					if w, _, ok := s.TryDequeue(); ok {
						taken[w] <- struct{}{}
					}
				}
			})
		}
		readers.Go(func() {
			for w, _, err := s.Dequeue(t.Context()); err == nil; w, _, err = s.Dequeue(t.Context()) {
				taken[w] <- struct{}{}
			}
		})
		for w := range taken {
			writers.Go(func() {
				for range 1000 {
					s.Enqueue(w, qdisc.Meta{Size: 100})
					<-taken[w]
				}
			})
		}
		writers.Wait()
		require.NoError(t, s.Close())
		readers.Wait()
		assert.EqualValues(t, 3000, s.Stats().Dequeued.Packets)
	}
}

func TestReadyAndTryDequeueDoNotAllocate(t *testing.T) {
	for _, cfg := range []shaper.Config{{}, {Rate: 100 * qdisc.Mbit, Burst: 1}} {
		s := over(t, discipline[int](t, "fifo"), cfg)
		assert.Zero(t, testing.AllocsPerRun(200, func() {
			s.Enqueue(0, qdisc.Meta{Size: 1000})
			for ok := false; !ok; _, _, ok = s.TryDequeue() {
				<-s.Ready()
			}
		}))
	}
}

func TestAShaperTakesUnder800Bytes(t *testing.T) {
	const n = 2000
	queues, shapers := make([]qdisc.Discipline[int], n), make([]*shaper.Shaper[int], n)
	for i := range queues {
		queues[i] = discipline[int](t, "fifo limit 1")
	}
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	for i, q := range queues {
		shapers[i], _ = shaper.New(q, shaper.Config{})
		shapers[i].Ready()
	}
	runtime.GC()
	runtime.ReadMemStats(&after)
	runtime.KeepAlive(shapers)
	each := (int64(after.HeapAlloc) - int64(before.HeapAlloc)) / n
	t.Log(each, "bytes")
	assert.Less(t, each, int64(800))
}
