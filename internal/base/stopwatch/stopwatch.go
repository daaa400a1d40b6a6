// Package stopwatch lets the owner of a queued item decide when the item's wait ends.
//
// Package delay times an item from Enqueue to Dequeue. That is wrong for httpqueue, whose items are tickets
// that pass from one request to another when a request gives up. Such an item embeds a [Holder]. Package delay
// then only starts the item's [Watch], and the request stops it.
package stopwatch

import "time"

// Watch times one wait. The zero value has not been started.
type Watch struct {
	started time.Duration
	record  func(started time.Duration)
}

// Start notes the time on the caller's clock. Stop passes it to record.
func (w *Watch) Start(now time.Duration, record func(started time.Duration)) {
	*w = Watch{now, record}
}

// Stop records the wait, if the watch was started.
func (w *Watch) Stop() {
	if w.record != nil {
		w.record(w.started)
	}
}

// Holder gives the type that embeds it a Watch, without adding an exported method.
type Holder struct{ watch *Watch }

// Hold returns a Holder of w.
func Hold(w *Watch) Holder { return Holder{w} }

func (h Holder) held() *Watch { return h.watch }

type holder interface{ held() *Watch }

// Accessor returns the function that finds an item's Watch, or nil if T does not embed a Holder.
func Accessor[T any]() func(T) *Watch {
	var zero T
	if _, ok := any(zero).(holder); !ok {
		return nil
	}
	return func(item T) *Watch { return any(item).(holder).held() }
}
