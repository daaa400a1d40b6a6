// Package ring is a first-in, first-out queue of a fixed size.
package ring

// Ring holds up to a fixed number of elements. It hands out pointers to its slots so that callers fill and
// read them in place; a caller that pops an element clears what the garbage collector should not find.
type Ring[E any] struct {
	slots      []E
	head, tail int
	count      int
}

// New returns a ring of exactly n slots.
func New[E any](n int) Ring[E] { return Ring[E]{slots: make([]E, n)} }

// Len returns the number of elements held.
func (r *Ring[E]) Len() int { return r.count }

// Push adds a slot at the back and returns it. The ring must not be full.
func (r *Ring[E]) Push() *E {
	slot := &r.slots[r.tail]
	if r.tail++; r.tail == len(r.slots) {
		r.tail = 0
	}
	r.count++
	return slot
}

// Pop removes the front slot and returns it, valid until the next Push. The ring must not be empty.
func (r *Ring[E]) Pop() *E {
	slot := &r.slots[r.head]
	if r.head++; r.head == len(r.slots) {
		r.head = 0
	}
	r.count--
	return slot
}

// At returns the slot that is i places behind the front, for i less than Len.
func (r *Ring[E]) At(i int) *E {
	if i += r.head; i >= len(r.slots) {
		i -= len(r.slots)
	}
	return &r.slots[i]
}
