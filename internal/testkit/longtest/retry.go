package longtest

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
)

const maxAttempts = 10

// Retry repeats a measurement until all its checks hold in one attempt, and fails the test if they do not in ten.
//
// It is for a test of another project's network stack on real time, which a pause of the machine can spoil.
// Anything that can run on a fake clock should, and what must hold whatever the timing is asserted on tb itself.
func Retry(tb testing.TB, measure func(check *assert.Assertions)) {
	tb.Helper()
	for attempt := 1; attempt <= maxAttempts; attempt++ {
		var failed failures
		if measure(assert.New(&failed)); failed == "" || tb.Failed() {
			return
		}
		tb.Logf("attempt %d:%s", attempt, failed)
	}
	tb.Errorf("all %d attempts failed", maxAttempts)
}

// failures collects the messages of failed checks.
type failures string

func (f *failures) Errorf(format string, args ...any) { *f += failures(fmt.Sprintf(format, args...)) }
