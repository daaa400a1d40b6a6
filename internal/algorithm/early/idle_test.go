package early

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// link drives an IdleTimer whose lowest threshold is 16.
type link struct {
	IdleTimer
	now   time.Duration
	reads int
}

func newLink() *link {
	l := new(link)
	l.IdleTimer = NewIdleTimer(func() time.Duration { l.reads++; return l.now }, 16)
	return l
}

// drain sends so many packets at a pace, which leaves the queue empty.
func (l *link) drain(packets int, pace time.Duration, average float64) {
	for left := packets - 1; left >= 0; left-- {
		l.now += pace
		l.Depart(left, average)
	}
}

// rest returns the packet times in a pause.
func (l *link) rest(t *testing.T, pause time.Duration) float64 {
	t.Helper()
	require.True(t, l.Timed())
	l.now += pause
	return l.Wake()
}

func TestIdleTimeCountsFromTheLastDeparture(t *testing.T) {
	for _, packets := range []int{2, 100, lapLength, lapLength + 1, lapLength + 2, 5000} {
		l := newLink()
		l.drain(packets, time.Millisecond, 20)
		assert.InDelta(t, 1000, l.rest(t, time.Second), 1e-6, "after %d packets", packets)
		assert.InDelta(t, 5, l.rest(t, 5*time.Millisecond), 1e-6, "no time counts twice")
		assert.Zero(t, l.rest(t, 0))
	}
}

func TestPausesDoNotSlowTheLearnedPace(t *testing.T) {
	l := newLink()
	for range 10 {
		l.drain(30, time.Millisecond, 20)
		assert.InDelta(t, 1000, l.rest(t, time.Second), 1e-6)
	}
}

func TestFollowsANewPace(t *testing.T) {
	l := newLink()
	l.drain(5000, time.Millisecond, 20)
	l.drain(5000, 4*time.Millisecond, 20)
	assert.InEpsilon(t, 250, l.rest(t, time.Second), 0.01)
}

func TestAStallIsNotThePace(t *testing.T) {
	for _, before := range []int{1, 2, 10, 100, 300, 5000} {
		l := newLink()
		for range before {
			l.now += time.Millisecond
			l.Depart(100, 20)
		}
		l.now += time.Hour
		l.drain(100, time.Millisecond, 20)
		assert.Greater(t, l.rest(t, time.Second), 1000.0/stallRatio, "after %d packets", before)
	}
}

func TestFollowsALinkThatSlowsSharply(t *testing.T) {
	l := newLink()
	l.drain(5000, time.Microsecond, 20)
	l.drain(5000, time.Millisecond, 20)
	assert.InEpsilon(t, 1000, l.rest(t, time.Second), 0.02)
}

func TestEvictionsSayNothingOfThePace(t *testing.T) {
	l := newLink()
	l.drain(10, time.Millisecond, 20)
	l.Depart(5, 20)
	l.now += time.Hour
	l.Evict(0, 20)
	assert.InDelta(t, 1000, l.rest(t, time.Second), 1e-6)
}

func TestAnyPauseIsEndlessUntilThePaceIsKnown(t *testing.T) {
	l := newLink()
	l.drain(1, time.Millisecond, 20)
	assert.True(t, math.IsInf(l.rest(t, 1), 1))
}

func TestSparesTheClock(t *testing.T) {
	l := newLink()
	l.drain(10*lapLength, time.Millisecond, 1)
	assert.Equal(t, 12, l.reads, "once a lap, after a short first one, and at the end")

	l = newLink()
	l.drain(10*lapLength, time.Millisecond, 0.99)
	assert.Zero(t, l.reads, "with a negligible average")
	assert.False(t, l.Timed())
}
