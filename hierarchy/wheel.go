package hierarchy

import "math/bits"

// wheel orders the backlogged children of a wide group by their start times, in constant time.
//
// It is a radix heap that never sorts. A child waits in the list for the highest bit in which its start differs from
// the current virtual time. When no child is due, virtual time advances until the lowest bit that has a list flips,
// and that whole list becomes due. A child is thus served a little early. Its start time keeps the error, and each
// turn at least halves the error or leaves less than one packet's worth.
//
// Virtual time wraps around; the top bit's list handles that like any other carry.
type wheel struct {
	now   uint64
	due   list
	used  uint64 // a bit for each list of later that is not empty
	later [64]list
}

// first returns the child to serve. The wheel must not be empty.
func (w *wheel) first() *branch {
	if w.due.front == nil {
		bit := bits.TrailingZeros64(w.used) & 63
		w.now = (w.now>>bit + 1) << bit
		w.used &= w.used - 1
		w.due.front, w.later[bit].front = w.later[bit].front, nil
	}
	return w.due.front
}

// add files a child whose start is not in the past.
func (w *wheel) add(b *branch) {
	l := &w.due
	if b.start != w.now {
		bit := w.bitOf(b)
		w.used |= 1 << bit
		l = &w.later[bit]
	}
	l.push(b)
}

// remove takes out a child that is filed, due or not.
func (w *wheel) remove(b *branch) {
	// A child that is due but not at the front is at the front of no list, so any list can unlink it.
	if b == w.due.front {
		w.due.remove(b)
		return
	}
	bit := w.bitOf(b)
	if w.later[bit].remove(b); w.later[bit].front == nil {
		w.used &^= 1 << bit
	}
}

func (w *wheel) bitOf(b *branch) int { return (bits.Len64(b.start^w.now) - 1) & 63 }

// all yields the children in the order of their turns.
func (w *wheel) all(yield func(*branch) bool) {
	more := w.due.each(yield)
	for used := w.used; more && used != 0; used &= used - 1 {
		more = w.later[bits.TrailingZeros64(used)].each(yield)
	}
}

// list is a circle of branches.
type list struct{ front *branch }

func (l *list) push(b *branch) {
	if front := l.front; front != nil {
		back := front.prev
		b.prev, b.next, back.next, front.prev = back, front, b, b
	} else {
		b.prev, b.next, l.front = b, b, b
	}
}

func (l *list) remove(b *branch) {
	prev, next := b.prev, b.next
	if next == b {
		l.front = nil
		return
	}
	prev.next, next.prev = next, prev
	if l.front == b {
		l.front = next
	}
}

func (l *list) each(yield func(*branch) bool) (more bool) {
	for b := l.front; b != nil; b = b.next {
		if !yield(b) {
			return false
		}
		if b.next == l.front {
			break
		}
	}
	return true
}
