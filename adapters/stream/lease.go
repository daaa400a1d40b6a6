package stream

import (
	"sync/atomic"
	"time"
)

// While there is credit to spare, a writer that sends small writes back to back pays for several at once, and makes
// them without the Link's lock. On loopback TCP, taking the lock for each of them costs 10 to 20% of the throughput:
// see BenchmarkOverhead in tcptest.
//
// Such a prepayment is a lease. It is paid for in full and never refunded, so it cannot raise the average rate. The
// Link can end it at any time.
const (
	leaseSlots    = 64
	leaseWrites   = 32
	maxLeaseBytes = 32 << 10

	// maxLeasedTime bounds the sum of all leases at the link's rate, and of one user's at its ceiling. Leases do not
	// expire, so writers that have been idle may spend them all in one burst.
	maxLeasedTime = time.Millisecond
)

// lease is a writer's copy of the state of its slot. The lease holds as long as the two are equal. From the top, its
// bits are a serial number (32), the slot (8), the writes made (8) and the bytes left (16). Zero is no lease.
type lease uint64

const oneWrite = 1 << 16

func (l lease) slot() int   { return int(l>>24) % leaseSlots }
func (l lease) writes() int { return int(uint8(l >> 16)) }
func (l lease) left() int   { return int(uint16(l)) }

// leaseTable holds the leases. When it is full, a new one ends the oldest.
type leaseTable struct {
	slots  [leaseSlots]leaseSlot
	serial uint32 // guarded by the Link's lock, as are the fields below
	next   int
	bytes  int // the sum of the slots' sizes
}

type leaseSlot struct {
	state atomic.Uint64 // a lease
	user  *user         // nil if the slot is free; guarded by the Link's lock, as is size
	size  int
	_     [40]byte // Each slot is written by another core.
}

func (t *leaseTable) holds(l lease) bool { return l != 0 && lease(t.slots[l.slot()].state.Load()) == l }

// covers reports whether l has paid for a write of n bytes. It takes no lock.
func (t *leaseTable) covers(l lease, n int) bool {
	return n <= l.left() && l.writes() < 255 && t.holds(l)
}

// spend records a write that l covered. It reports false if the lease has ended meanwhile. It takes no lock.
func (t *leaseTable) spend(l *lease, n int) bool {
	was := *l
	*l += oneWrite - lease(n)
	return t.slots[was.slot()].state.CompareAndSwap(uint64(was), uint64(*l))
}

// renewLease is for a sender that has just been given a turn for a whole write of n bytes. It returns a new lease in
// place of old, or none if there is no credit to spare.
func (l *Link) renewLease(s *sender, old lease, n int) lease {
	size, now := min(leaseWrites*n, maxLeaseBytes), s.recent.last
	if s.recent.bytes <= n || size < 4*n || !l.canSpare(s.user, size, now) {
		return 0
	}
	t := &l.leases
	at := old.slot()
	if !t.holds(old) {
		at, t.next = t.next, (t.next+1)%leaseSlots
	}
	slot := &t.slots[at]
	if l.endLease(slot); !l.mayLease(s.user, size) {
		return 0
	}
	l.charge(s, size, now)
	t.bytes += size
	t.serial = max(t.serial+1, 1)
	fresh := lease(t.serial)<<32 | lease(at)<<24 | lease(size)
	slot.user, slot.size = s.user, size
	slot.state.Store(uint64(fresh))
	return fresh
}

// canSpare reports whether nobody has waited lately, and the link and the ceiling have saved up size bytes.
func (l *Link) canSpare(u *user, size int, now time.Duration) bool {
	ceiling := &u.tenant.Ceiling
	return now >= l.busyUntil && now >= u.busyUntil && l.scheduler.Turns.Len() == 0 && !u.tenant.Waiting() &&
		(l.pacer.Rate() == 0 || l.pacer.Credit() >= int64(size)) &&
		ceiling.Allows(now-ceiling.TimeFor(int64(size)))
}

// mayLease reports whether one more lease of size bytes stays within maxLeasedTime.
func (l *Link) mayLease(u *user, size int) bool {
	all, ceiling := int64(l.leases.bytes+size), &u.tenant.Ceiling
	if rate := l.pacer.Rate(); rate != 0 && all > bytesIn(maxLeasedTime, rate) {
		return false
	}
	if ceiling.TimeFor(all) <= maxLeasedTime {
		return true
	}
	for i := range l.leases.slots {
		if slot := &l.leases.slots[i]; slot.user == u {
			size += slot.size
		}
	}
	return ceiling.TimeFor(int64(size)) <= maxLeasedTime
}

// endLease counts the writes that were made under a slot's lease, and frees the slot.
func (l *Link) endLease(slot *leaseSlot) {
	if slot.user != nil {
		last := lease(slot.state.Swap(0))
		l.countLeased(slot.user, last.writes(), slot.size-last.left(), 0)
		l.leases.bytes -= slot.size
		slot.user = nil
	}
}

// endLeases comes before the counters are read, and before a change that writers must see.
func (l *Link) endLeases() {
	for i := range l.leases.slots {
		l.endLease(&l.leases.slots[i])
	}
}
