package tenants

import (
	"time"

	"github.com/qdisc/qdisc/internal/algorithm/codel"
	"github.com/qdisc/qdisc/internal/storage/flowtable"
)

// rosterID names one of two circular lists, which between them hold the tenants that have no plan. A tenant that
// gets packets moves to busyRoster only when a search meets it, so the packet path seldom touches them.
type rosterID uint8

const (
	noRoster   rosterID = iota
	idleRoster          // may be idle
	busyRoster          // has packets
)

// debtorProbes bounds the idle tenants that one search passes over because they are in debt. The next search goes on
// from there.
const debtorProbes = 16

// enroll moves a tenant to the back of a roster, or out of both.
func (s *state) enroll(t *tenant, to rosterID) {
	at := s.dir.tenants.At
	if front := &s.rosters[t.roster]; t.roster != noRoster {
		at(t.prev).next, at(t.next).prev = t.next, t.prev
		if t.next == t.id {
			*front = flowtable.None
		} else if *front == t.id {
			*front = t.next
		}
	}
	switch t.roster = to; {
	case to == noRoster:
	case s.rosters[to] == flowtable.None:
		t.prev, t.next, s.rosters[to] = t.id, t.id, t.id
	default:
		t.next = s.rosters[to]
		t.prev = at(t.next).prev
		at(t.prev).next, at(t.next).prev = t.id, t.id
	}
}

// forgettable returns a tenant that has no plan, no packets and no debt to its ceiling, or nil. It prefers those
// that have been idle for long, by the second-chance algorithm.
func (s *state) forgettable(now time.Duration) *tenant {
	for debtors := 0; s.rosters[idleRoster] != flowtable.None && debtors < debtorProbes; {
		switch t := s.dir.tenants.At(s.rosters[idleRoster]); {
		case t.packets > 0:
			s.enroll(t, busyRoster)
		case t.recent:
			t.recent, s.rosters[idleRoster] = false, t.next
		case !t.turn.Ceiling.Settled(now) || s.dir.listed[t.id]:
			s.rosters[idleRoster] = t.next
			debtors++
		default:
			return t
		}
	}
	return nil
}

// unplanned returns any tenant that has no plan, and no change pending, or nil.
func (s *state) unplanned() *tenant {
	for _, id := range s.rosters[idleRoster:] {
		if id != flowtable.None && !s.dir.listed[id] {
			return s.dir.tenants.At(id)
		}
	}
	return nil
}

// admit returns the tenant for a class that has none: a new one if room can be made, and else the overflow tenant.
func (q *Queue[T]) admit(class uint32, now time.Duration) *tenant {
	q.dir.mu.Lock()
	defer q.dir.mu.Unlock()
	plan, planned := q.dir.planOf(uint64(class))
	var used int64 // of its share, by the tenant that made room
	if q.dir.tenants.Full() {
		old := q.forgettable(now)
		if old == nil && planned {
			old = q.unplanned()
		}
		if old == nil {
			return &q.overflow
		}
		used = max(tenantCredit-q.sched.Balance(&old.turn), 0)
		q.sched.Charge(&q.overflow.turn, old.turn.Ceiling.Debt(now), now)
		for old.packets > 0 {
			q.move(old.firstFlow(), &q.overflow, now)
		}
		q.delete(old)
	}
	id := q.dir.tenants.Add(uint64(class))
	t := q.dir.tenants.At(id)
	if planned {
		q.start(t, id, plan, 0, now)
	} else {
		// If each of an endless series of new classes had a fresh turn, no other tenant's would ever come.
		q.start(t, id, q.cfg.Default, used, now)
		q.enroll(t, idleRoster)
	}
	return t
}

// start sets up a zero tenant, which has used some bytes of its share.
func (s *state) start(t *tenant, id flowtable.ID, plan Plan, used int64, now time.Duration) {
	s.serial++
	t.serial, t.id = s.serial, id
	t.flows.Quantum, t.flows.Credit = codel.FullPacket, codel.FullPacket
	t.flows.UseLists(&t.flowLists)
	s.sched.Init(&t.turn, t, plan.Weight, 0, now)
	s.sched.Charge(&t.turn, used, now)
	s.sched.SetPlan(&t.turn, plan.Weight, plan.Max, now)
}

// delete frees the entry of a tenant that has no packets. The caller holds directory.mu.
func (s *state) delete(t *tenant) {
	s.enroll(t, noRoster)
	t.serial = 0
	s.dir.tenants.Remove(t.id)
}

// classify returns a packet's tenant and flow, and adds whichever is missing.
func (q *Queue[T]) classify(class uint32, key uint64, now time.Duration) (*tenant, *flow) {
	t := q.dir.find(class)
	if t == nil {
		t = q.admit(class, now)
	}
	id := q.flows.Find(key)
	if id == flowtable.None {
		id = q.flows.add(key)
	}
	switch f := q.flows.At(id); {
	case f.serial == t.serial:
	case f.queue.Length > 0: // in the overflow tenant, and these packets must stay ahead of the flow's later ones
		q.move(f, t, now)
	default:
		f.codel = codel.State{}
		t.own(f)
	}
	return t, q.flows.At(id)
}

// move hands a flow that has packets to another tenant, where they count as enqueued.
func (q *Queue[T]) move(f *flow, to *tenant, now time.Duration) {
	for size := range q.slots.Sizes(&f.queue) {
		q.pool.count(f.tenant, -1, -size)
	}
	q.retire(f, now)
	to.own(f)
	q.activate(to, f, now)
	for size := range q.slots.Sizes(&f.queue) {
		q.pool.count(to, 1, size)
		to.usage.enqueued.Add(size)
	}
}
