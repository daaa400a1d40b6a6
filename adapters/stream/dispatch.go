package stream

import "time"

const (
	// minSleep is the shortest timer, so that small writes do not need one each. The link catches up afterward.
	minSleep = 250 * time.Microsecond

	// reserveTime is the longest that the link is kept for a sender that has not come back.
	reserveTime = 2 * time.Millisecond

	// maxReserved is the most credit, in the link's time, that a reservation may leave unused. It is half of
	// what the pacer makes up, so reservations cost no throughput.
	maxReserved = 12500 * time.Microsecond
)

// reservation keeps the link's credit for users that have just had a turn and are owed more.
//
// A blocking sender can ask for its next turn only after it has used this one. If the credit went meanwhile to
// whoever is in the queue, a user with one connection would get one write for each tick of the timer, whatever its
// weight. Disk schedulers meet the same problem, and likewise wait a moment for the next request.
type reservation struct {
	id    uint32 // changes with each reservation
	users int    // those who have not come back yet
	until time.Duration
}

func (r *reservation) active(now time.Duration) bool { return r.users > 0 && now < r.until }

func (r *reservation) add(u *user, now time.Duration) {
	if !r.active(now) {
		*r = reservation{id: r.id + 1, until: now + reserveTime}
	}
	if u.reservation != r.id {
		u.reservation = r.id
		r.users++
	}
}

// release is for a user that is back in the queue.
func (r *reservation) release(u *user) {
	if u.reservation == r.id && r.users > 0 {
		u.reservation--
		r.users--
	}
}

func (l *Link) enqueue(s *sender, now time.Duration) {
	u := s.user
	l.expireCredit(u, now)
	u.queue.add(s)
	if !u.tenant.Waiting() {
		l.reserved.release(u)
		l.setGrace(u, now)
		l.scheduler.Add(&u.tenant, now)
	}
}

func (l *Link) dequeue(s *sender, now time.Duration) {
	u := s.user
	if u.queue.remove(s); u.queue.empty() {
		l.scheduler.Remove(&u.tenant, now)
	}
	u.busyUntil = now + busyTime
}

// dispatch gives turns to waiting senders while the link and their ceilings allow, and sets the timer for the next.
func (l *Link) dispatch(now time.Duration) {
	if l.scheduler.Len() == 0 || l.closed.Load() {
		return
	}
	l.advance(now)
	for l.scheduler.Len() > 0 {
		next := l.scheduler.NextBehind(now)
		switch {
		case l.scheduler.Turns.Len() == 0: // Each waits for its ceiling.
			l.wakeAfter(l.scheduler.RetryAfter(now), now)
			return
		case l.pacer.InDebt():
			l.busyUntil = now + busyTime
			l.wakeAfter(l.pacer.Delay(), now)
			return
		case next != nil:
		case l.reserved.active(now) && l.pacer.Credit() < bytesIn(maxReserved, l.pacer.Rate()):
			l.wakeAfter(l.reserved.until-now, now)
			return
		default:
			next = l.scheduler.Next(now)
		}
		l.grant(next.Owner, now)
	}
}

// grant gives a turn to the user's first sender.
func (l *Link) grant(u *user, now time.Duration) {
	s := u.queue.first()
	l.dequeue(s, now)
	s.waiter.granted = min(s.waiter.want, l.quantumOf(u))
	u.overdraft = 0
	l.charge(s, s.waiter.granted, now)
	s.interrupt()

	owedMore := l.scheduler.Balance(&u.tenant) > -int64(l.quantum-minQuantum) && u.tenant.Ceiling.Allows(now)
	if owedMore && u.queue.empty() && l.pacer.Rate() != 0 {
		l.reserved.add(u, now)
	}
}

// wakeAfter has dispatch called after d, unless it will be sooner.
func (l *Link) wakeAfter(d, now time.Duration) {
	d = max(d, minSleep)
	if l.timerAt != 0 && l.timerAt <= now+d {
		return
	}
	l.timerAt = now + d
	if l.timer == nil {
		l.timer = time.AfterFunc(d, l.onTimer)
	} else {
		l.timer.Reset(d)
	}
}

func (l *Link) onTimer() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.timerAt = 0
	l.dispatch(l.now())
}
