package faba

import (
	"math/bits"

	"github.com/qdisc/qdisc/internal/base/prefetch"
)

// largeTable is the MaxFlows above which a queue's time goes mostly to cache misses. The functions here let them
// overlap, and change no decision.
const largeTable = 16 << 10

// prefetch loads the first slots of an arriving flow's window, and its list.
func (p *policer) prefetch(at address) {
	prefetch.Range(&p.slots[at.home], 0, 96)
	if p.express {
		prefetch.Range(&p.lists[at.home], 0, 1)
	}
}

// prefetch loads the list of a ticket that is some turns away, and the packet of a nearer one. Past the last
// ticket it finds old ones, which does no harm.
func (l *lanes[T]) prefetch() {
	const near, far = 4, 8
	lane := &l.lanes[bits.TrailingZeros(l.waiting)]
	if ahead := lane.tickets[lane.head:]; len(ahead) > far {
		prefetch.Range(&l.lists[ahead[far]], 0, 1)
		prefetch.Range(&l.packets[l.lists[ahead[near]].head], 0, 40)
	}
}
