//go:build !amd64 || !gc || purego

package ledger

import "sync/atomic"

// There is one writer, so a store serves, which on arm64 is cheaper than an atomic addition.
func count(c *Counter, bytes uint64) {
	c.bytes.Store(c.bytes.Load() + bytes)
	c.packets.Store(c.packets.Load() + 1)
}

func publish(word *atomic.Uint64, value uint64) {
	if word.Load() != value {
		word.Store(value)
	}
}
