package faba

import "github.com/qdisc/qdisc/internal/base/prefetch"

// largeTable is the MaxFlows above which the time of a queue with Express goes mostly to cache misses. The functions
// here let them overlap, and change no decision.
const largeTable = 16 << 10

// prefetchList loads the list of an arriving flow, while its bucket is looked up.
func (l *lanes[T]) prefetchList(index int) { prefetch.Range(&l.lists[index], 0, 1) }

// prefetchNext loads the list of a ticket that is some turns away, and the packet of a nearer one. Past the last
// ticket it finds old ones, which does no harm.
func (l *lanes[T]) prefetchNext() {
	const near, far = 4, 8
	ring := &l.rings[l.first()&7]
	l.prefetchList(int(l.slots[ring.first+(ring.head+far)&l.mask]))
	prefetch.Range(&l.packets[l.lists[l.slots[ring.first+(ring.head+near)&l.mask]].head], 0, 40)
}
