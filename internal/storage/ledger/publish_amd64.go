//go:build gc && !purego

package ledger

import "sync/atomic"

// On amd64 every write of package sync/atomic is a locked instruction, and those of an enqueue and a dequeue
// would cost more than all the rest of a FIFO (see BenchmarkCounter). A word with a single writer needs no lock.
// Its readers only have to see each store whole and in order, which this architecture promises of any aligned
// store (Intel's Software Developer's Manual, volume 3A, "Memory Ordering"). Go has no way to ask for just
// that, so these two are in assembly; publish_other.go says what they do.

//go:noescape
func count(c *Counter, bytes uint64)

//go:noescape
func publish(word *atomic.Uint64, value uint64)
