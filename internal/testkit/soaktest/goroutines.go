package soaktest

import (
	"runtime"
	"strings"
	"testing"
	"time"
)

const exitTime = 20 * time.Second // only a failing test waits this long

// CheckGoroutines fails the test if a goroutine that starts from now on remains after the test's cleanups. Call it
// first, so that its check comes last.
//
// It tells goroutines apart by their IDs. A count would be upset by those of an earlier test that are still ending.
func CheckGoroutines(tb testing.TB) {
	tb.Helper()
	before := goroutines()
	tb.Cleanup(func() {
		if stacks := leaked(before, exitTime); stacks != "" {
			tb.Errorf("these goroutines have outlived the test:\n%s", stacks)
		}
	})
}

// leaked waits for the goroutines that are not in before to end, and returns the stacks of those that do not.
func leaked(before map[string]string, patience time.Duration) string {
	for start := time.Now(); ; time.Sleep(time.Millisecond) {
		var stacks []string
		for id, stack := range goroutines() {
			if _, old := before[id]; !old {
				stacks = append(stacks, stack)
			}
		}
		if len(stacks) == 0 || time.Since(start) > patience {
			return strings.Join(stacks, "\n\n")
		}
	}
}

// goroutines returns the stack of each goroutine, by its ID. The runtime never reuses an ID.
func goroutines() map[string]string {
	for size := 1 << 16; ; size *= 2 {
		buf := make([]byte, size)
		n := runtime.Stack(buf, true)
		if n == size {
			continue
		}
		stacks := map[string]string{}
		for stack := range strings.SplitSeq(string(buf[:n]), "\n\n") {
			id, _, _ := strings.Cut(strings.TrimPrefix(stack, "goroutine "), " ")
			stacks[id] = stack
		}
		return stacks
	}
}
