package buffer

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

// Accounts is what every kind of storage has: a ledger, and the owner's OnEvict function.
type Accounts[T any] struct {
	onEvict func(T, qdisc.Meta, qdisc.Verdict)
	ledger.Ledger
}

// OnEvict sets the function that Discard calls.
func (a *Accounts[T]) OnEvict(f func(T, qdisc.Meta, qdisc.Verdict)) { a.onEvict = f }

// Discard counts a packet that has been taken out of storage as evicted, and hands it to its owner.
func (a *Accounts[T]) Discard(item T, meta qdisc.Meta, why qdisc.Verdict) {
	a.Evict(meta.Size, why)
	if a.onEvict != nil {
		a.onEvict(item, meta, why)
	}
}

// Signal returns the verdict for a packet that is picked to tell its sender of congestion: a mark if both
// the queue and the sender use ECN, and otherwise an early drop.
func Signal(ecn bool, tos qdisc.TOS) qdisc.Verdict {
	if ecn && tos.ECN() != qdisc.NotECT {
		return qdisc.Marked
	}
	return qdisc.Early
}
