package longtest

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

const (
	maxAttempts = 10

	// stall is the shortest pause that can spoil a measurement. The shaper catches up on shorter ones.
	stall = 25 * time.Millisecond
)

// Retry runs a measurement on real time, and fails the test if its checks fail. It repeats a failed measurement only
// if the machine stalled during it: a timer beside it fired over 25 ms late. Ten such attempts fail the test too.
//
// It is for tests of other projects' network stacks, which cannot run on a fake clock. Assert what must hold whatever
// the timing on tb itself.
func Retry(tb testing.TB, measure func(check *assert.Assertions)) {
	tb.Helper()
	retry(tb, measure, longestPause)
}

func retry(tb testing.TB, measure func(*assert.Assertions), watch func(func()) time.Duration) {
	tb.Helper()
	for attempt := 1; attempt <= maxAttempts; attempt++ {
		var failed failures
		pause := watch(func() { measure(assert.New(&failed)) })
		switch {
		case failed == "" || tb.Failed():
			return
		case pause <= stall:
			tb.Errorf("the machine did not stall (its longest pause was %v):%s", pause, failed)
			return
		}
		tb.Logf("attempt %d, in which the machine stalled for %v:%s", attempt, pause, failed)
	}
	tb.Errorf("all %d attempts failed, and the machine stalled in each", maxAttempts)
}

// longestPause runs f, and returns the most that a timer was late meanwhile.
func longestPause(f func()) time.Duration {
	const period = 2 * time.Millisecond
	done, result, last := make(chan struct{}), make(chan time.Duration, 1), time.Now()
	go func() {
		var longest time.Duration
		for running := true; running; {
			select {
			case <-time.After(period):
			case <-done:
				running = false
			}
			now := time.Now()
			longest, last = max(longest, now.Sub(last)-period), now
		}
		result <- longest
	}()
	func() {
		defer close(done) // also if f ends the test
		f()
	}()
	return <-result
}

// failures collects the messages of failed checks.
type failures string

func (f *failures) Errorf(format string, args ...any) { *f += failures(fmt.Sprintf(format, args...)) }
