package longtest

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

// spy is a test whose failure is only noted.
type spy struct {
	testing.TB
	failed bool
}

func (s *spy) Errorf(string, ...any) { s.failed = true }
func (s *spy) Logf(string, ...any)   {}
func (s *spy) Failed() bool          { return s.failed }

func TestRetryRepeatsOnlyAfterAStall(t *testing.T) {
	for _, c := range []struct {
		firstGood, stalls, attempts int
		fails                       bool
	}{
		{1, 0, 1, false},
		{2, 0, 1, true},
		{3, 2, 3, false},
		{4, 2, 3, true},
		{maxAttempts, maxAttempts, maxAttempts, false},
		{maxAttempts + 1, maxAttempts, maxAttempts, true},
	} {
		s, attempts := &spy{TB: t}, 0
		retry(s, func(check *assert.Assertions) {
			attempts++
			check.GreaterOrEqual(attempts, c.firstGood)
		}, func(f func()) time.Duration {
			if f(); attempts <= c.stalls {
				return 2 * stall
			}
			return stall
		})
		assert.Equal(t, c.attempts, attempts, "%+v", c)
		assert.Equal(t, c.fails, s.failed, "%+v", c)
	}
}

func TestASlowMeasurementIsNoStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		assert.Zero(t, longestPause(func() { time.Sleep(time.Second) }))
	})
}
