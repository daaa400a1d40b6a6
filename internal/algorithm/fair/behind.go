package fair

import "time"

// NextBehind is [Scheduler.Next] among the tenants that have credit, and returns nil if none has. Unlike Next it
// never moves the virtual time, so a tenant that is away for a moment does not lose its place to those who wait.
func (s *Scheduler[V]) NextBehind(now time.Duration) *Tenant[V] {
	if s.timers.due(now) {
		s.timers.expire(now, &s.Turns)
	}
	t := &s.Turns
	for n := t.behind.front; n != nil; n = t.behind.front {
		if t.lead(n) < 0 {
			return n.Owner
		}
		t.behind.remove(n)
		t.insert(n)
	}
	return nil
}
