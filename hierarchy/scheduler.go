package hierarchy

import (
	"math"

	"github.com/qdisc/qdisc/internal/algorithm/tree"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

// branch is a node of the running tree. It is listed in its parent's group whenever it holds a packet.
type branch struct {
	parent     *branch // nil at the root
	group      *group  // nil at a leaf
	prev, next *branch

	start  uint64 // the virtual time at which its next packet is due
	stride uint64 // the virtual time that a byte takes: the inverse of the weight
	owed   uint64 // how far start was ahead of virtual time when it last sent, or ran empty

	packets int
	held    int64 // in the unit of the shared buffer; see scheduler.unit
	weight  int32
	index   int32 // in tree.Nodes
}

// scheduler is start-time fair queueing at every level of a tree. It sees only the sizes of packets.
type scheduler struct {
	branches []branch // as in tree.Nodes
	root     *branch
	byteMode bool
	bytes    int64
	wire     ledger.Wire
}

func newScheduler(t *tree.Tree, byteMode bool) scheduler {
	branches := make([]branch, len(t.Nodes))
	for i, n := range t.Nodes {
		b := &branches[i]
		b.index, b.weight, b.stride = int32(i), n.Weight, strideOf(n.Weight)
		if !n.Leaf {
			b.group = new(group)
		}
		if i != tree.Root {
			b.parent = &branches[n.Parent]
			b.parent.group.adopt(b, n.Place)
		}
	}
	return scheduler{branches: branches, root: &branches[tree.Root], byteMode: byteMode}
}

// strideOf is within 0.012% for the largest weight, and ledger.MaxWireSize bytes of the smallest fit in 57 bits.
func strideOf(weight int32) uint64 { return uint64(math.Round((1 << 32) / float64(weight))) }

// unit returns what a packet counts for in the shared buffer.
func (s *scheduler) unit(size int) int64 {
	if s.byteMode {
		return s.wire.WireCost(size)
	}
	return 1
}

// arrived counts a packet that a leaf has accepted.
//
// A leaf may evict that very packet before it returns, so a count can be -1 here.
func (s *scheduler) arrived(b *branch, size int) {
	unit := s.unit(size)
	for parent := b.parent; parent != nil; b, parent = parent, parent.parent {
		g := parent.group
		b.held += unit
		if b.packets++; b.packets == 1 {
			b.start = g.now + b.debt()
			g.add(b)
		} else if g.wide() && b.heavierThan(g.heaviest) {
			g.heaviest = b
		}
	}
	b.packets++
	s.bytes += int64(size)
}

// turn returns the leaf to serve. There must be a packet.
func (s *scheduler) turn() *branch {
	b := s.root
	for b.group != nil {
		b = b.group.first()
	}
	return b
}

// sent counts a packet that has left the leaf whose turn it is, and charges for it.
func (s *scheduler) sent(b *branch, size int) {
	unit, cost := s.unit(size), uint64(s.wire.WireCost(size))
	for parent := b.parent; parent != nil; b, parent = parent, parent.parent {
		g := parent.group
		start := b.start
		b.start += cost * b.stride
		b.held -= unit
		b.packets--
		if !g.wide() { // spelled out here, to save a call at each level
			g.now = start
			g.compare()
		} else if g.due.remove(b); b.packets > 0 {
			g.wheel.add(b)
		}
		b.owed = b.start - g.now
	}
	b.packets--
	s.bytes -= int64(size)
}

// lost counts a packet that has left a leaf unsent, which is free of charge.
func (s *scheduler) lost(b *branch, size int) {
	unit := s.unit(size)
	for parent := b.parent; parent != nil; b, parent = parent, parent.parent {
		b.held -= unit
		if b.packets--; b.packets == 0 {
			parent.group.remove(b)
			b.owed = b.start - parent.group.now
		}
	}
	b.packets--
	s.bytes -= int64(size)
}

// debt returns how far an empty branch is still ahead of its share. It is 0 once virtual time has passed the branch's
// start, which shows as a difference that has wrapped around: an idle branch earns no credit.
func (b *branch) debt() uint64 {
	if ahead := b.start - b.parent.group.now; ahead <= b.owed {
		return ahead
	}
	return 0
}

// reweigh changes a weight, and reprices the bytes by which the branch is ahead. One packet charged at a low
// weight could otherwise keep it waiting long after a raise.
func (b *branch) reweigh(weight int32) {
	if weight == b.weight {
		return
	}
	g, ahead := b.parent.group, b.debt()
	if b.packets > 0 {
		ahead = b.start - g.now
		g.remove(b)
	}
	aheadBytes := ahead / b.stride
	b.weight, b.stride = weight, strideOf(weight)
	b.owed = aheadBytes * b.stride
	b.start = g.now + b.owed
	if b.packets > 0 {
		g.add(b)
	}
}

// victim returns the leaf to drop a packet from. The tree must not be empty.
//
// At each level it picks the child that holds the most relative to its weight. In a wide group it compares only a
// sample: the children whose turns are next, and the largest one seen on arrivals.
func (s *scheduler) victim() *branch {
	b := s.root
	for b.group != nil {
		g, left := b.group, probes
		for child := range g.backlogged {
			if g.heaviest.packets == 0 || child.heavierThan(g.heaviest) {
				g.heaviest = child
			}
			if left--; left == 0 {
				break
			}
		}
		b = g.heaviest
	}
	return b
}

// heavierThan spares a branch's last packet, without which even the smallest share could not be served.
func (b *branch) heavierThan(other *branch) bool {
	return b.packets > 1 && (other.packets <= 1 || b.held*int64(other.weight) > other.held*int64(b.weight))
}
