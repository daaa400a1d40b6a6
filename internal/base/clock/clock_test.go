package clock

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestSteady(t *testing.T) {
	var reading time.Duration
	c := New(func() time.Duration { return reading })
	for _, step := range []struct{ reading, want time.Duration }{
		{-100, 0}, {-90, 10}, {-200, 10}, {math.MinInt64, 10}, {-89, 11}, {math.MaxInt64, latest},
	} {
		reading = step.reading
		assert.Equal(t, step.want, c.Now())
		assert.Equal(t, step.want, c.Last())
	}
}
