// Package mailbox carries new settings from any goroutine to the one that runs a queue, at the cost of one
// atomic read on the packet path.
package mailbox

import (
	"sync"
	"sync/atomic"
)

// Box holds the latest value posted for each of a fixed number of keys.
type Box[V any] struct {
	waiting atomic.Bool

	mu    sync.Mutex
	keys  []int32 // of the slots that are full, in the order that they filled
	slots []slot[V]
}

type slot[V any] struct {
	value V
	full  bool
}

// Init takes the memory for the keys from 0 to n-1.
func (b *Box[V]) Init(n int) { b.keys, b.slots = make([]int32, 0, n), make([]slot[V], n) }

// Post leaves a value, in place of any that waits under the same key.
func (b *Box[V]) Post(key int, value V) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.slots[key].full {
		b.keys = append(b.keys, int32(key))
	}
	b.slots[key] = slot[V]{value, true}
	b.waiting.Store(true)
}

// Waiting reports whether there is anything to collect. It takes no lock.
func (b *Box[V]) Waiting() bool { return b.waiting.Load() }

// Collect empties the box into apply, which must not call it.
func (b *Box[V]) Collect(apply func(key int, value V)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, key := range b.keys {
		apply(int(key), b.slots[key].value)
		b.slots[key].full = false
	}
	b.keys = b.keys[:0]
	b.waiting.Store(false)
}
