package stream

import "time"

// A sender that blocks is in no queue between its turns: it is writing, or fetching more to write. It counts as
// backlogged all the same, so that it loses neither time nor share by being away.
const (
	// busyTime is how long after a wait the link and the user still count as backlogged.
	busyTime = 100 * time.Millisecond

	// shareMemory is how long a backlogged user has to catch up on share that it has missed. It also bounds what the
	// user can be owed, measured in time at the link's rate. It is long because a user of weight 9 that misses 10 ms
	// beside one of weight 1 is owed 90 ms. On a slow link it grows to memoryQuanta.
	shareMemory  = 250 * time.Millisecond
	memoryQuanta = 256
)

// A write that is smaller than a quantum may skip the queue, even while the link or its user is in debt. The overdraft
// is how many quanta of such writes may pass between two regular turns. It applies to the link and to each user. The
// next turn comes that much later.
const (
	// behindOverdraft is for a connection that has sent less than others of its user. Without it, each of its
	// turns would carry one small write, and each of theirs a quantum.
	behindOverdraft = 1

	// sparseOverdraft is for a connection that has sent less than a quantum since it last paused, such as a
	// ping. It is larger, so that writes under behindOverdraft cannot use it up.
	sparseOverdraft = 2

	// pauseTime is the shortest silence that counts as a pause.
	pauseTime = time.Millisecond
)

// elapseDamping slows the advance of virtual time with each turn. Virtual time must advance, or a stream of new
// users, who all start with credit, would starve those who wait. It must not outrun the senders either, or all would
// have credit, and weights would have no effect.
const elapseDamping = 2

// activity is what a sender has sent since its last pause.
type activity struct {
	last  time.Duration // the time of its latest turn
	bytes int           // at most maxQuantum
}

func (a *activity) notePause(now time.Duration) {
	if now-a.last >= pauseTime {
		a.bytes = 0
	}
}

func (a *activity) add(n int, now time.Duration) { a.last, a.bytes = now, min(a.bytes+n, maxQuantum) }

// advance brings the link's credit up to the present.
func (l *Link) advance(now time.Duration) {
	l.pacer.SetBacklogged(now < l.busyUntil || l.scheduler.Turns.Len() > 0)
	l.pacer.Advance(now)
}

// setGrace tells the scheduler whether the user's ceiling earned credit in the user's absence. It comes before
// each call that adds or charges the user.
func (l *Link) setGrace(u *user, now time.Duration) {
	l.scheduler.Grace = 0
	if now < u.busyUntil || u.tenant.Waiting() {
		l.scheduler.Grace = busyTime
	}
}

// expireCredit leaves one quantum of credit to a user that has been idle, or that has been behind its share for
// longer than shareMemory and so does not want all of it. It comes before the user competes with others.
func (l *Link) expireCredit(u *user, now time.Duration) {
	sent := uint32(l.total.sent.Bytes)
	switch {
	case l.scheduler.Balance(&u.tenant) <= int64(l.quantum):
		u.caughtUp = sent
	case now >= u.busyUntil && !u.tenant.Waiting(), sent-u.caughtUp > uint32(l.scheduler.Turns.Credit):
		u.caughtUp = sent
		l.scheduler.Bound(&u.tenant, int64(l.quantum), maxDebt(l.quantum))
	}
}

// admit returns how many of want bytes may pass without waiting, and charges for them. It returns 0 if s must
// join the queue.
func (l *Link) admit(s *sender, want int, now time.Duration) int {
	u := s.user
	l.advance(now)
	if l.scheduler.Turns.Len() > 0 {
		l.expireCredit(u, now)
	}
	s.recent.notePause(now)
	quantum := l.quantumOf(u)
	n, balance := min(want, quantum), u.queue.balance(s, quantum)
	senderDue := balance > -int64(quantum)

	overdraft := 0
	switch {
	case senderDue && s.recent.bytes+n < quantum:
		overdraft = sparseOverdraft
	case n < quantum && int64(n) <= balance:
		overdraft = behindOverdraft
	}

	inTurn := u.tenant.Ceiling.Allows(now) && l.userDue(u, now) && (senderDue || u.queue.empty())
	switch {
	case l.pacer.InDebt() && l.overdraft+n > overdraft*l.quantum:
		return 0
	case inTurn:
		u.overdraft = 0
	case int(u.overdraft)+n > overdraft*quantum:
		return 0
	default:
		u.overdraft += int32(n)
	}
	l.charge(s, n, now)
	return n
}

// userDue reports whether u is less than a quantum ahead of its share, or nobody else wants the link.
func (l *Link) userDue(u *user, now time.Duration) bool {
	return l.scheduler.Turns.Len() == 0 && !l.reserved.active(now) ||
		l.scheduler.Balance(&u.tenant) > -int64(l.quantum)
}

// charge counts n bytes against the link, the user's share and ceiling, and s, which is not in the queue.
func (l *Link) charge(s *sender, n int, now time.Duration) {
	u := s.user
	if l.pacer.InDebt() {
		l.overdraft += n
	} else {
		l.overdraft = 0
	}
	if l.pacer.Rate() != 0 {
		l.pacer.Pay(n)
	}

	if l.scheduler.Turns.Len() > 0 {
		l.scheduler.Turns.Elapse(int64(n), elapseDamping*l.weight)
	} else if !u.tenant.Waiting() {
		l.scheduler.Uncontended(&u.tenant)
	}
	l.setGrace(u, now)
	l.scheduler.Charge(&u.tenant, int64(n), now)

	u.queue.charge(s, n, u.calls())
	s.recent.add(n, now)
}

// refund gives back what was charged for n bytes that were not written.
func (l *Link) refund(s *sender, n int) {
	now := l.now()
	l.advance(now)
	// Only a debt is refunded. After a write that stalled, the link's time has passed and cannot be used again.
	l.pacer.Pay(-int(min(int64(n), max(-l.pacer.Credit(), 0))))
	l.setGrace(s.user, now)
	l.scheduler.Charge(&s.user.tenant, -int64(n), now)
	s.user.queue.refund(s, n)
	l.dispatch(now)
}
