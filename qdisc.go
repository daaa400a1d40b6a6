// Package qdisc defines the interface and the types that all of this module's queue disciplines share.
//
// A queue discipline decides which items a congested link accepts, which it drops or marks, and in what order they
// leave. Each discipline has a package of its own. Where to start depends on the job:
//
//   - Packets: [github.com/qdisc/qdisc/faba], with its ForPackets settings.
//   - Packets of customers who have weights and rate caps: [github.com/qdisc/qdisc/tenants].
//   - TCP streams: [github.com/qdisc/qdisc/adapters/stream].
//   - HTTP requests: [github.com/qdisc/qdisc/adapters/httpqueue].
//   - gRPC calls and jobs: [github.com/qdisc/qdisc/adapters/fairsem].
//
// A discipline acts only where the queue forms. Writes to a UDP socket or a TUN device hardly ever block, so a
// forwarder has to pace itself just under its real bottleneck. Package [github.com/qdisc/qdisc/shaper] does
// that, and makes any discipline safe for concurrent use.
package qdisc

const (
	// MaxSize is the largest [Meta.Size]: 16 MiB.
	MaxSize = 16 << 20

	// MaxLimit is the largest Limit that a discipline's Config takes.
	MaxLimit = 4 << 20
)

// Meta is what a discipline knows about an item. It never looks at the item itself.
type Meta struct {
	// Meta stays at four fields: the compiler keeps a struct of that many in registers.

	// Flow names the sender whose share the item counts against. Any number serves: a flowkey hash, a
	// tenant's id, or 0.
	Flow uint64

	// Size is the item's length in bytes, from 0 to MaxSize.
	Size int

	// Class is a tenant, a leaf of a weight tree, or the index of a ratectl class. Disciplines without
	// classes pass it through.
	Class uint32

	// TOS is the IP header's DSCP and ECN byte.
	TOS TOS
}

// Discipline is a bounded queue of items of type T, with a policy for what to drop.
//
// An accepted item comes back exactly once: from Dequeue, from Drop, or through the OnEvict function. After
// that the queue holds no reference to it. The items of one flow and class leave in the order they came.
//
// One goroutine at a time may use a Discipline, and it starts none; only Stats may be called concurrently. The
// constructor allocates all memory. No method allocates, and each takes amortized constant time unless its package
// says otherwise.
type Discipline[T any] interface {
	// Enqueue offers an item. If the verdict is not [Verdict.Accepted], the caller still owns the item.
	Enqueue(item T, meta Meta) Verdict

	// Dequeue removes the next item to send. If the discipline marked it, meta.TOS carries CE. It fails
	// only if the queue is empty, or has just become so by evicting its last items. The exception is a
	// [Throttler], which also fails while it holds all its items back.
	Dequeue() (item T, meta Meta, ok bool)

	// Drop removes one item without sending it, for a caller that is short of memory. The discipline picks the item:
	// the oldest, unless its package says otherwise. The item counts as evicted with the verdict [Shed], and does not
	// go to the OnEvict function. Drop fails only if the queue is empty.
	Drop() (item T, meta Meta, ok bool)

	// OnEvict sets the function that receives the items that the discipline discards after it has accepted them; with
	// nil, they are discarded silently. The function runs inside Enqueue or Dequeue, and must not call back into the
	// queue.
	OnEvict(func(item T, meta Meta, why Verdict))

	// Len returns the number of items held.
	Len() int

	// Stats returns the queue's counters. Any goroutine may call it at any time; it takes no lock.
	Stats() Stats
}
