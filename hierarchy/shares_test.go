package hierarchy_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/fifo"
	"github.com/qdisc/qdisc/hierarchy"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

// backlog gives each class that has a size one packet of it. As serve puts back what it takes, the classes are
// always backlogged, and yet run empty at every turn.
func backlog(q qdisc.Discipline[int], sizes ...int) {
	for class, size := range sizes {
		if size > 0 {
			q.Enqueue(0, qdisc.Meta{Class: uint32(class), Size: size})
		}
	}
}

// serve sends n packets, puts each back, and returns every class's part of the bytes.
func serve(q qdisc.Discipline[int], n int) map[uint32]float64 {
	parts, total := map[uint32]float64{}, 0.0
	for range n {
		_, meta, _ := q.Dequeue()
		q.Enqueue(0, meta)
		parts[meta.Class] += float64(meta.Size)
		total += float64(meta.Size)
	}
	for class := range parts {
		parts[class] /= total
	}
	return parts
}

func assertShares(t *testing.T, got map[uint32]float64, want ...float64) {
	t.Helper()
	for class, share := range want {
		assert.InDelta(t, share, got[uint32(class)], 0.01*share, "class %d", class)
	}
}

func TestSharesAreInBytes(t *testing.T) {
	longtest.SkipUnderRace(t)
	narrowAndWide(t, []node{{Weight: 1}, group(3, node{Weight: 1, Class: 1}, node{Weight: 2, Class: 2})}, sharesAreInBytes)
}

func sharesAreInBytes(t *testing.T, tree []node) {
	for name, c := range map[string]struct {
		sizes []int
		want  []float64
	}{
		"all busy":               {[]int{64, 1500, 9000}, []float64{0.25, 0.25, 0.5}},
		"a sibling inherits":     {[]int{64, 1500, 0}, []float64{0.25, 0.75, 0}},
		"a whole group inherits": {[]int{0, 1500, 100}, []float64{0, 1.0 / 3, 2.0 / 3}},
		"virtual time wraps":     {[]int{qdisc.MaxSize, qdisc.MaxSize - 1, 1 << 20}, []float64{0.25, 0.25, 0.5}},
	} {
		for depth := 1; depth <= 2; depth++ {
			t.Run(fmt.Sprintf("%s/%d", name, depth), func(t *testing.T) {
				q := newQueue(t, hierarchy.Config{Tree: tree}, fifo.Config{})
				for range depth {
					backlog(q, c.sizes...)
				}
				assertShares(t, serve(q, 30_000), c.want...)
			})
		}
	}
}

// Any two siblings stay within two packets each of one another, by weight, at every moment.
func TestShortTermFairness(t *testing.T) {
	const maxSize = 1500
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 1))
		weights := make([]int, 2+random.IntN(16))
		for i := range weights {
			weights[i] = 1 + random.IntN([]int{3, 100, 1_000_000}[seed%3])
		}
		q := newQueue(t, hierarchy.Config{Tree: flat(weights...)}, fifo.Config{})
		offer := func(class uint32) { q.Enqueue(0, qdisc.Meta{Class: class, Size: 20 + random.IntN(maxSize-19)}) }
		for i := range 2 * len(weights) {
			offer(uint32(i / 2))
		}
		served := make([]float64, len(weights))
		for range 2000 {
			_, meta, _ := q.Dequeue()
			offer(meta.Class)
			weight := float64(weights[meta.Class])
			served[meta.Class] += float64(meta.Size) / weight
			for other := range served {
				if lead := (served[meta.Class] - served[other]) * weight / maxSize; lead > 2.1 {
					t.Fatalf("weights %v: class %d is %.1f packets ahead of class %d", weights, meta.Class, lead, other)
				}
			}
		}
	}
}

func TestNoBankedCredit(t *testing.T) {
	narrowAndWide(t, []node{{}, group(1, node{Class: 1})}, noBankedCredit)
}

func noBankedCredit(t *testing.T, tree []node) {
	// The long wait takes virtual time around more than once.
	for _, wait := range []int{1000, 1234} {
		for _, size := range []int{1000, qdisc.MaxSize} {
			q := newQueue(t, hierarchy.Config{Tree: tree}, fifo.Config{})
			backlog(q, size)
			for i := range wait {
				if i%400 == 0 {
					q.Enqueue(0, qdisc.Meta{Class: 1, Size: size})
				}
				if _, meta, _ := q.Dequeue(); meta.Class == 0 {
					q.Enqueue(0, meta)
				}
			}
			backlog(q, 0, size)
			assert.InDelta(t, 0.5, serve(q, 20)[1], 0.051)
		}
	}
}

func TestEmptyPacketsAreNotFree(t *testing.T) {
	q := newQueue(t, hierarchy.Config{Tree: flat(1, 1)}, fifo.Config{})
	q.Enqueue(0, qdisc.Meta{})
	backlog(q, 0, 200)
	serve(q, 1100)
	s, _ := q.ClassStats(1)
	assert.InDelta(t, 100, s.Dequeued.Packets, 2)
}

func TestSharesUnderEviction(t *testing.T) { narrowAndWide(t, flat(1, 9, 90), sharesUnderEviction) }

func sharesUnderEviction(t *testing.T, tree []node) {
	for name, c := range map[string]struct {
		shared int
		child  fifo.Config
	}{"by the children": {child: fifo.Config{Limit: 1, DropFront: true}}, "by a shared limit": {shared: 20}} {
		t.Run(name, func(t *testing.T) {
			q := newQueue(t, hierarchy.Config{Tree: tree, Limit: c.shared}, c.child)
			for range 30_000 {
				backlog(q, 1000, 1000, 1000)
				backlog(q, 1000)
				q.Dequeue()
			}
			got := map[uint32]float64{}
			for class, s := range q.Classes() {
				got[class] = float64(s.Dequeued.Packets) / 30_000
			}
			assertShares(t, got, 0.01, 0.09, 0.9)
		})
	}
}

func TestWeightsChangeAtOnce(t *testing.T) {
	narrowAndWide(t, []node{{Weight: 1}, group(1_000_000, node{Class: 1}, node{Class: 2})}, weightsChangeAtOnce)
}

func weightsChangeAtOnce(t *testing.T, tree []node) {
	q := newQueue(t, hierarchy.Config{Tree: tree}, fifo.Config{})
	backlog(q, 1000, 1000, 1000)
	serve(q, 100) // Class 0's first packet has put its next a million turns away.

	require.NoError(t, q.SetWeight(0, 1_000_000))
	assertShares(t, serve(q, 2000), 0.5, 0.25, 0.25)

	require.NoError(t, q.SetNodeWeight([]int{0}, 1))
	require.NoError(t, q.SetNodeWeight([]int{1}, 4))
	require.NoError(t, q.SetWeight(2, 100))
	require.NoError(t, q.SetNodeWeight([]int{1, 1}, 3))
	assertShares(t, serve(q, 2000), 0.2, 0.2, 0.6)
}

func TestBadWeightChange(t *testing.T) {
	q := newQueue(t, hierarchy.Config{Tree: flat(1, 1)}, fifo.Config{})
	require.EqualError(t, q.SetWeight(2, 1), "hierarchy: there is no class 2")
	require.EqualError(t, q.SetWeight(1, 0), "hierarchy: weight is 0, want 1 to 1000000")
	require.ErrorContains(t, q.SetNodeWeight([]int{1}, 1_000_001), "weight is 1000001")
	require.EqualError(t, q.SetNodeWeight([]int{1, 0}, 1), "hierarchy: there is no node at the path [1 0]")
	require.Error(t, q.SetNodeWeight(nil, 1))
}

func TestChangesAllocateNothing(t *testing.T) {
	q := newQueue(t, hierarchy.Config{Tree: flat(1, 1)}, fifo.Config{})
	weight := 1
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		weight++
		_ = q.SetWeight(1, weight)
		backlog(q, 100, 100)
		q.Dequeue()
	}))
}

func TestWeightsAndStatsFromAnotherGoroutine(t *testing.T) {
	q := newQueue(t, hierarchy.Config{Tree: flat(1, 1)}, fifo.Config{})
	backlog(q, 100, 100)
	var operator sync.WaitGroup
	var err error
	operator.Go(func() {
		for weight := 500; weight >= 3; weight-- {
			err = errors.Join(err, q.SetWeight(1, weight))
			for _, s := range q.Classes() {
				assert.LessOrEqual(t, s.Dequeued.Packets, s.Enqueued.Packets)
			}
		}
	})
	serve(q, 5000)
	operator.Wait()
	require.NoError(t, err)
	assertShares(t, serve(q, 2000), 0.25, 0.75)
}
