package spec

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/hierarchy"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

func classes(n int) string {
	var b strings.Builder
	for class := range n {
		fmt.Fprintf(&b, "class %d,", class)
	}
	return " tree (" + b.String() + ")"
}

// weigh returns the bytes that a line's queue keeps.
func weigh(t *testing.T, line string) float64 {
	t.Helper()
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	before := heap()
	q, err := New[int](line)
	require.NoError(t, err)
	defer runtime.KeepAlive(q)
	return heap() - before
}

func fill(q qdisc.Discipline[int], packets int, meta qdisc.Meta) int {
	for range packets {
		q.Enqueue(0, meta)
	}
	return q.Len()
}

func TestEstimateIsNearTheMemoryTaken(t *testing.T) {
	for _, d := range disciplines() {
		line := least(d) + " limit 50000"
		f, _, err := parse(line)
		require.NoError(t, err)
		taken := weigh(t, line)
		ratio := float64(f.memory(8)) / taken
		assert.True(t, ratio > 0.4 && ratio < 2, "%s: the estimate is %.2f times the %.0f bytes taken", line, ratio, taken)
	}
}

func TestManyClassesTakeMemoryInProportionToTheSharedLimit(t *testing.T) {
	longtest.SkipUnderRace(t)
	for _, name := range []string{"faba", "sfed"} {
		one := weigh(t, name+" limit 100000")
		many := weigh(t, "hierarchy limit 100000 queue ("+name+")"+classes(1000))
		assert.Less(t, many, 12*one, name)
	}
}

// classOf returns the form of a hierarchy's class 0, without building the rest.
func classOf(t *testing.T, line string, itemSize int64) *form {
	t.Helper()
	f, _, err := parse(line)
	require.NoError(t, err)
	c := f.config.(*hierarchyConfig)
	c.capClassLimits(itemSize)
	class, err := c.classForm(0, itemSize)
	require.NoError(t, err)
	return class
}

func TestClassLimits(t *testing.T) {
	if maxMemory < 8<<30 {
		t.Skip("the cap starts sooner on a 32-bit machine")
	}
	for line, want := range map[string]int{
		// These take under 1 GiB, so each class may fill the shared limit.
		"hierarchy limit 4000 queue (fifo)" + classes(1000):                4000,
		"hierarchy limit 10000 queue (fifo)" + classes(2000):               10_000,
		"hierarchy limit 1000 queue (fifo)" + classes(5000):                1000,
		"hierarchy limit 10000" + classes(500):                             10_000,
		"hierarchy limit 5000 queue (fifo limit_bytes 10MiB)" + classes(2): 5000,

		"hierarchy limit 100000 queue (fifo)" + classes(1000):                   800,
		"hierarchy limit 1000" + classes(10_000):                                64,
		"hierarchy limit 100000 queue (fifo limit 5000)" + classes(1000):        5000,
		"hierarchy limit 100000 queue (red min 1500)" + classes(1000):           3000,
		"hierarchy limit 100000 queue (red limit_bytes 3mbyte)" + classes(1000): 2000,
		"hierarchy limit 100000 queue (faba limit_bytes 32MiB)" + classes(1000): 800,
		"hierarchy queue (fifo limit_bytes 10MiB)" + classes(1000):              4194,
	} {
		assert.Equal(t, want, *classOf(t, line, 8).limit, "%.60s", line)
	}
}

func TestACappedClassStillBuilds(t *testing.T) {
	for _, name := range []string{"red gentle", "red adaptive", "wred", "rio", "fred", "choke", "sfb"} {
		levels := []string{"", "min 1", "max 2", "min 3001", "max 3001", "min 5000 max 9000"}
		if name == "wred" || name == "rio" {
			levels = append(levels, "high (min 3001)", "medium (max 3001)", "min 10 high (max 4000)")
		}
		for _, level := range levels {
			class := name + " " + level
			_, err := New[int](class + " limit 20000")
			require.NoError(t, err, class)
			c := hierarchyConfig{Config: hierarchy.Config{Limit: 20_000}, Queue: class, classLimit: minClassLimit}
			f, err := c.classForm(0, 8)
			require.NoError(t, err)
			require.Less(t, *f.limit, 20_000)
			_, err = build[int](f, nil)
			assert.NoError(t, err, class)
		}
	}
}

// With 1,000 slots these lines take 2 MB a queue, so the slots that limit_bytes adds must not make them too large.
func TestLimitBytesAloneTakesBoundedMemoryForLargeItems(t *testing.T) {
	const itemSize = 2048
	for _, line := range []string{"fifo limit_bytes 1GiB", "hierarchy queue (red limit_bytes 1GiB)" + classes(20)} {
		f, _, err := parse(line)
		require.NoError(t, err)
		if c, ok := f.config.(*hierarchyConfig); ok {
			c.capClassLimits(itemSize)
		}
		assert.InEpsilon(t, 256<<20, f.memory(itemSize), 0.05, "%.60s", line)
	}
}

func TestTooLargeIsRefusedBriefly(t *testing.T) {
	for line, want := range map[string]string{
		"faba limit " + strings.Repeat("9", 1_000_000):                 "has 1000000 bytes, want at most 256",
		strings.Repeat("x", 1_000_000):                                 "want at most 256",
		"faba" + strings.Repeat(" ", maxLine):                          "want at most 16 MiB",
		"hierarchy queue (fifo limit 4000000)" + classes(1000):         "GiB of memory",
		"hierarchy limit 10 queue (fqcodel flows 4e6)" + classes(1000): "GiB of memory",
		"fifo limit 2000000000":                                        "Limit is 2000000000",
	} {
		_, err := New[int](line)
		require.ErrorContains(t, err, want, "%.60s", line)
		assert.Less(t, len(err.Error()), 200)
	}
	_, err := New[[10_000]byte]("fifo limit 4000000")
	assert.ErrorContains(t, err, "GiB of memory")
}

func TestLimitBytesAloneSizesTheBuffer(t *testing.T) {
	for line, want := range map[string]int{
		"fifo limit_bytes 3000000":            30_000,
		"pfifo_head_drop limit_bytes 3000000": 30_000,
		"fifo limit_bytes 3000000 limit 500":  500,
	} {
		q, err := New[int](line)
		require.NoError(t, err)
		assert.Equal(t, want, fill(q, 40_000, qdisc.Meta{Size: 100}), line)
	}
}

func TestLimitBytesAloneDropsEarly(t *testing.T) {
	for _, name := range []string{"red", "red adaptive", "wred", "rio", "fred", "choke", "bred"} {
		q, err := New[int](name + " limit_bytes 10MiB seed 1")
		require.NoError(t, err)
		for i := range 60_000 {
			if q.Enqueue(0, qdisc.Meta{Flow: uint64(i % 9), Size: 1000}); i%2 == 0 {
				q.Dequeue()
			}
		}
		s := q.Stats()
		assert.Less(t, s.Drops.Full.Packets, (s.Refused.Packets+s.Evicted.Packets)/10, name)
	}
}
