// Package soaktest is what the tests named TestSoak... share: their length, and the checks for leaks.
//
// The usual test run does each at length 1, in well under a second; scripts/soak does them at length 1,000.
// The checks look at the whole process, so such a test must not be parallel.
package soaktest

import (
	"os"
	"runtime"
	"strconv"
	"strings"
	"testing"
)

const (
	lengthVariable = "QDISC_SOAK"

	heapSamples = 10
	heapSlack   = 1 << 20 // the runtime's own caches, such as of finished goroutines, grow by less
)

// Length returns the number that a soak test multiplies its work by: QDISC_SOAK, or 1 if that is not set.
func Length(tb testing.TB) int {
	tb.Helper()
	text := strings.TrimSpace(os.Getenv(lengthVariable))
	if text == "" {
		return 1
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 {
		tb.Fatalf("%s is %q, want a whole number from 1", lengthVariable, text)
	}
	return n
}

// FlatHeap calls round n times, or until the test has failed. It measures the live heap after each tenth of
// the rounds, and fails the test if that grows by over 1 MiB from the first measurement. It returns the
// greatest growth in bytes.
func FlatHeap(tb testing.TB, n int, round func(i int)) (growth int64) {
	tb.Helper()
	first := int64(-1)
	for i := 0; i < n && !tb.Failed(); i++ {
		round(i)
		if (i+1)*heapSamples/n == i*heapSamples/n {
			continue
		}
		live := liveHeap()
		if first < 0 {
			first = live
		}
		if growth = max(growth, live-first); growth > heapSlack {
			tb.Errorf("the heap grew from %d to %d bytes by round %d of %d", first, live, i+1, n)
		}
	}
	runtime.KeepAlive(round) // What it refers to counts in the last measurement too.
	return growth
}

func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // A sync.Pool is emptied by the second collection.
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}
