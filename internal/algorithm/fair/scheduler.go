package fair

import (
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/check"
)

// CheckPlan checks the fields of a tenants.Plan, whose names get the prefix, and returns its weight with the default
// applied.
func CheckPlan(c *check.Config, prefix string, weight int, ceiling qdisc.Rate) int {
	if ceiling < 0 {
		c.Failf("%sMax is %v, want 0 or more", prefix, ceiling)
	}
	if weight < 0 || weight > MaxWeight {
		c.Failf("%sWeight is %d, want 1 to %d", prefix, weight, MaxWeight)
	}
	return max(weight, 1)
}

// Tenant is a member of a [Scheduler]. Set it up with [Scheduler.Init], and do not copy it afterward.
type Tenant[V any] struct {
	node      Node[*Tenant[V]]
	throttled bool

	// Owner is the caller's record for this tenant.
	Owner V

	// Ceiling is for the caller to read.
	Ceiling Ceiling
}

// Waiting reports whether the tenant has been added and not yet removed.
func (t *Tenant[V]) Waiting() bool { return t.node.Waiting() }

// Throttled reports whether the tenant is waiting for its ceiling, as of the latest [Scheduler.Next].
func (t *Tenant[V]) Throttled() bool { return t.throttled }

// InverseWeight returns 1 over the tenant's weight, to within 0.05%.
func (t *Tenant[V]) InverseWeight() float64 { return float64(t.node.stride) / (1 << strideBits) }

// Scheduler shares a link's bytes among waiting tenants by weight, each up to its ceiling. The times given to it
// run from 0 to 2⁶² ns and never step back, as those of a clock.Steady. The zero value is ready, and takes 12 KB.
type Scheduler[V any] struct {
	// Turns orders the tenants that are under their ceilings. The caller may set its Quantum and Credit, and call
	// its Reserve and Len.
	Turns Turns[*Tenant[V]]

	// Grace is the longest pause in which a tenant that is not waiting still earns its ceiling's credit as if it
	// were. It is for senders that block, which are away for a moment after each turn.
	Grace time.Duration

	timers timers[V]
}

// Init sets up a tenant that is not waiting, with a checked plan, full credit and no debt.
func (s *Scheduler[V]) Init(t *Tenant[V], owner V, weight int, ceiling qdisc.Rate, now time.Duration) {
	*t = Tenant[V]{Owner: owner}
	s.Turns.Init(&t.node, t, weight)
	t.Ceiling.setRate(ceiling, now)
}

// SetPlan changes a tenant's plan to a checked one, at any time. Its debts stay the same in bytes.
func (s *Scheduler[V]) SetPlan(t *Tenant[V], weight int, ceiling qdisc.Rate, now time.Duration) {
	waiting := t.Waiting()
	if waiting {
		s.Remove(t, now)
	} else {
		t.Ceiling.resume(now, s.Grace)
	}
	s.Turns.SetWeight(&t.node, weight)
	t.Ceiling.setRate(ceiling, now)
	if waiting {
		s.Add(t, now)
	}
}

// Len returns the number of waiting tenants, throttled or not.
func (s *Scheduler[V]) Len() int { return s.Turns.Len() + s.timers.count }

// Add makes a tenant wait for its turn. It must not be waiting already.
func (s *Scheduler[V]) Add(t *Tenant[V], now time.Duration) {
	if t.Ceiling.Limited() {
		if t.Ceiling.resume(now, s.Grace); !t.Ceiling.Allows(now) {
			s.timers.add(t)
			return
		}
	}
	s.Turns.Add(&t.node)
}

// Remove takes out a waiting tenant, which keeps its debts and credits.
func (s *Scheduler[V]) Remove(t *Tenant[V], now time.Duration) {
	t.Ceiling.activeAt = now
	if t.throttled {
		s.timers.remove(t)
	} else {
		s.Turns.Remove(&t.node)
	}
}

// Next returns the tenant whose turn it is, or nil if all that wait are throttled. The tenant stays, and is not charged.
func (s *Scheduler[V]) Next(now time.Duration) *Tenant[V] {
	if s.timers.due(now) {
		s.timers.expire(now, &s.Turns)
	}
	if n := s.Turns.First(); n != nil {
		return n.Owner
	}
	return nil
}

// RetryAfter returns how long Next will go on returning nil unless something changes, or 0 if no tenant is waiting.
// It may be too short after a throttled tenant has been removed, but is positive after a Next that failed at that time.
func (s *Scheduler[V]) RetryAfter(now time.Duration) time.Duration {
	if s.Turns.Len() > 0 || s.timers.count == 0 {
		return 0
	}
	return max(s.timers.next-now, 0)
}

// Charge counts bytes against a tenant's share and ceiling, whether it is waiting or not. A negative number is a refund.
func (s *Scheduler[V]) Charge(t *Tenant[V], bytes int64, now time.Duration) {
	if t.Ceiling.Limited() {
		s.chargeLimited(t, bytes, now)
	} else {
		s.Turns.Charge(&t.node, bytes)
	}
}

// Served is Charge for the tenant that Next has just returned, followed by Remove unless it has more work. The bytes
// are not negative. It saves some calls on the packet path, and keeps a tenant with no more work out of the timer wheel.
func (s *Scheduler[V]) Served(t *Tenant[V], bytes int64, more bool, now time.Duration) {
	s.Turns.chargeWaiting(&t.node, bytes)
	if t.Ceiling.Limited() {
		t.Ceiling.charge(bytes, now)
		if t.Ceiling.activeAt = now; more && !t.Ceiling.Allows(now) {
			s.Turns.Remove(&t.node)
			s.timers.add(t)
		}
	}
	if !more {
		s.Turns.Remove(&t.node)
	}
}

func (s *Scheduler[V]) chargeLimited(t *Tenant[V], bytes int64, now time.Duration) {
	throttled := t.throttled
	if throttled {
		s.Remove(t, now)
	} else if !t.Waiting() {
		t.Ceiling.resume(now, s.Grace)
	}
	s.Turns.Charge(&t.node, bytes)
	t.Ceiling.charge(bytes, now)
	if throttled {
		s.Add(t, now)
	} else if t.Waiting() && !t.Ceiling.Allows(now) {
		s.Turns.Remove(&t.node)
		s.timers.add(t)
	}
}

// Uncontended is [Turns.Uncontended] for a tenant that is not waiting.
func (s *Scheduler[V]) Uncontended(t *Tenant[V]) { s.Turns.Uncontended(&t.node) }

// Balance returns the bytes by which a tenant is behind its share, or if negative ahead of it.
func (s *Scheduler[V]) Balance(t *Tenant[V]) int64 {
	if t.throttled {
		s.Turns.boundCredit(&t.node)
	}
	return s.Turns.Balance(&t.node)
}
