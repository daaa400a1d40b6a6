package qdisc

import "time"

// Throttler is the optional interface of a [Discipline] that can hold items back, as one with rate ceilings
// does. Its Dequeue may fail while Len is positive. Its Drop still fails only if the queue is empty.
//
// The shaper, and so every adapter, honors this interface. A program that drives such a discipline itself
// waits, after a failed Dequeue, for the first of three events: the time given by RetryAfter passes, it enqueues
// another item, or the OnWake function is called.
//
// Like the methods of Discipline, RetryAfter and OnWake are for one goroutine at a time, and do not allocate.
type Throttler interface {
	// Throttles reports whether the discipline can ever hold an item back. It lets a wrapper have these methods
	// whatever it wraps. The answer never changes, so any goroutine may ask.
	Throttles() bool

	// RetryAfter returns how long to wait, on the discipline's clock, before calling Dequeue. It returns 0 if
	// Dequeue is worth calling now, or if the queue is empty. The time may be too short: if that Dequeue fails,
	// ask again.
	RetryAfter() time.Duration

	// OnWake sets the function to call when a change of settings may have ended the wait early; nil sets none.
	// The function runs on the goroutine that made the change, with none of the discipline's locks held, and
	// never inside a method of Discipline or Throttler. It may take the lock that guards the queue.
	OnWake(func())
}
