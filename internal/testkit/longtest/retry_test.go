package longtest

import (
	"testing"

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

func TestRetry(t *testing.T) {
	for _, firstGood := range []int{1, 3, maxAttempts, maxAttempts + 1} {
		s, attempts := &spy{TB: t}, 0
		Retry(s, func(check *assert.Assertions) {
			attempts++
			check.GreaterOrEqual(attempts, firstGood)
		})
		assert.Equal(t, min(firstGood, maxAttempts), attempts)
		assert.Equal(t, firstGood > maxAttempts, s.failed)
	}
}
