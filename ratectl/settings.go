package ratectl

import (
	"fmt"
	"sync"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/base/mailbox"
)

// settings are the rates as last set. The queue's own goroutine learns of changes through the two mailboxes.
type settings struct {
	newRate    mailbox.Box[qdisc.Rate]
	newClasses mailbox.Box[Class]

	mu      sync.Mutex
	rate    qdisc.Rate // from the Config or SetRate, which the assured rates must fit
	actual  qdisc.Rate // the same, or as last given to FollowRate
	assured qdisc.Rate // the sum of every Min
	classes []Class
	scaled  bool // the classes as posted have less than their Min
}

// SetRate changes the rate of the link, unless the assured rates add up to more; for a link whose speed
// varies, see [Queue.FollowRate]. Any goroutine may call it at any time, so it also serves a queue that is inside a
// shaper.
func (q *Queue[T]) SetRate(rate qdisc.Rate) error {
	s, c := &q.settings, check.For("ratectl")
	s.mu.Lock()
	defer s.mu.Unlock()
	checkRate(c, rate)
	if checkAssured(c, s.assured, rate); c.Err() != nil {
		return c.Err()
	}
	s.rate = rate
	s.follow(rate)
	return nil
}

// FollowRate tells the queue how fast the link is at present, which may be less than the assured rates add up to.
// While it is, each class is assured the same fraction of its Min, after the expedited classes have had all of
// theirs. The full rates return when the link recovers.
//
// SetClass goes on checking against the rate from the Config or SetRate. Any goroutine may call FollowRate at any
// time. While the link is too slow, it takes time in proportion to the number of classes.
func (q *Queue[T]) FollowRate(rate qdisc.Rate) error {
	s, c := &q.settings, check.For("ratectl")
	if checkRate(c, rate); c.Err() != nil {
		return c.Err()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.follow(rate)
	return nil
}

func (s *settings) follow(rate qdisc.Rate) {
	s.actual = rate
	s.newRate.Post(0, rate)
	s.scale()
}

// scale posts every class again if the assured rates do not fit the link, or if they fit again after being scaled down.
func (s *settings) scale() {
	tooSlow := s.assured > s.actual
	if !tooSlow && !s.scaled {
		return
	}
	s.scaled = tooSlow
	var expedited qdisc.Rate
	for _, level := range s.classes {
		if level.Expedited {
			expedited += level.Min
		}
	}
	for class, level := range s.classes {
		if tooSlow && !level.Expedited && level.Min > 0 {
			part := float64(max(s.actual-expedited, 0)) / float64(s.assured-expedited)
			level.Min = qdisc.Rate(float64(level.Min) * part)
		}
		s.newClasses.Post(class, level)
	}
}

// SetClass changes a class's service level, unless the assured rates would then add up to more than the link.
// To move an assured rate between classes, lower one before raising the other. Any goroutine may call SetClass
// at any time.
func (q *Queue[T]) SetClass(class uint32, level Class) error {
	s, c := &q.settings, check.For("ratectl")
	if !q.has(class) {
		return fmt.Errorf("ratectl: class is %d, want 0 to %d", class, len(q.classes)-1)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	level.check(c, int(class))
	sum := s.assured - s.classes[class].Min + level.Min
	if checkAssured(c, sum, s.rate); c.Err() != nil {
		return c.Err()
	}
	s.assured, s.classes[class] = sum, level
	s.newClasses.Post(int(class), level)
	s.scale()
	return nil
}

func (q *Queue[T]) applySettings() {
	q.settings.newRate.Collect(func(_ int, rate qdisc.Rate) { q.law.setRate(rate) })
	q.settings.newClasses.Collect(func(class int, level Class) { q.law.setClass(class, level) })
}
