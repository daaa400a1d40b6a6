package faba

import (
	"github.com/qdisc/qdisc/internal/algorithm/tree"
	"github.com/qdisc/qdisc/internal/base/random"
)

// A bucket's state is its flow's age, which is also the index of its group, and perhaps the bit active.
const (
	fresh       = 0 // the flow is new: see probation
	established = 1
	active      = 2 // the bucket gets refills, until a sweep finds it full
)

// bucket is all that is known of a flow.
type bucket struct {
	fullAt int64 // a level of its group

	// height is the tokens that it can lack before it is empty. When a flow's share changes, the top of its
	// bucket moves and not the bottom, so flows that come and go neither rob nor enrich one that is running low.
	height float32

	tag uint16

	// overrun rises by two for a packet that finds the bucket empty. It falls by one for a packet that is
	// accepted, and for a packet's worth of tokens that overflows. It grows only if a flow ignores its losses.
	overrun uint16

	// stamp is when the flow began, and offered what it sent while it was new: see probation. Once an
	// established flow's bucket has been inactive, offered is 0 or presumedEnded, and stamp is when the flow was last seen.
	stamp   uint32
	offered uint16

	warned uint8 // 0, or how low the bucket was when its flow was last told to slow down
	state  uint8
}

// turnedAway reports whether all the packets of a new flow have been refused.
func (b *bucket) turnedAway() bool { return b.state == fresh && b.warned > 0 }

// member is a flow's place in the weight tree.
type member struct{ leaf, weight int32 }

// buckets holds a token bucket for each recent flow. No token is ever lost, not even to rounding.
type buckets struct {
	table
	classes   classes
	members   []member // by slot; nil without weights or a tree
	probation probation
	active    roster
}

func newBuckets(maxFlows int, k *classifier, mixer random.Mixer) buckets {
	s := buckets{table: newTable(maxFlows, mixer), classes: newClasses(k.tree)}
	s.active = newRoster(len(s.slots))
	if !k.plain() {
		s.members = make([]member, len(s.slots))
	}
	return s
}

func (s *buckets) member(slot int) member {
	if s.members == nil {
		return member{tree.Root, 1}
	}
	return s.members[slot]
}

// place returns a bucket's group and weight.
func (s *buckets) place(slot int) (*group, int64) {
	m := s.member(slot)
	return &s.classes.nodes[m.leaf].groups[s.slots[slot].state&established], int64(m.weight)
}

// lack returns the tokens that a bucket is short of full. If negative, it has overflowed by as many, or would have
// if it were active.
func (s *buckets) lack(slot int) int64 {
	g, weight := s.place(slot)
	return (s.slots[slot].fullAt - g.level) * weight
}

// add gives an unknown flow a slot, and returns it. If that would evict an active bucket and evict is false, it
// returns -1. Among established flows with active buckets it evicts the fullest, so that churn does not wipe a
// flooder's record. What an evicted bucket lacked is then lacking from the bucket of the first packets.
func (s *buckets) add(at address, m member, evict bool) int {
	slot := s.idlest(at.home, s.probation.stamp(), s.probation.longest)
	if !evict && (slot < 0 || s.slots[slot].state&active != 0) {
		return -1
	}
	if slot < 0 {
		slot = at.home
		for i := at.home + 1; i < at.home+window; i++ {
			if s.lack(i) < s.lack(slot) {
				slot = i
			}
		}
	}
	if s.slots[slot].state&active != 0 {
		leaf := s.member(slot).leaf
		s.classes.settle(leaf)
		s.classes.nodes[leaf].firstLack += s.deactivate(slot)
	}
	s.slots[slot] = bucket{tag: at.tag, stamp: s.probation.stamp(), offered: lightSpacing}
	s.assign(slot, m)
	return slot
}

// assign sets the class and weight of an inactive bucket, and makes it full.
func (s *buckets) assign(slot int, m member) {
	if s.members != nil {
		s.members[slot] = m
	}
	g, _ := s.place(slot)
	s.slots[slot].fullAt = g.level
}

// activate has a bucket join its group, lacking some tokens.
func (s *buckets) activate(slot int, m member, lack int64) {
	s.assign(slot, m)
	b := &s.slots[slot]
	s.active.add(b.state, slot)
	b.state |= active
	g, weight := s.place(slot)
	g.weights += weight
	g.count++
	g.take(b, weight, lack)
}

// deactivate takes a bucket out of its group, which keeps its overflow, and returns what it lacked.
func (s *buckets) deactivate(slot int) int64 {
	b, lack := &s.slots[slot], s.lack(slot)
	b.state &^= active
	s.active.remove(b.state, slot)
	g, weight := s.place(slot)
	g.weights -= weight
	g.count--
	g.spare -= min(lack, 0)
	g.lack -= max(lack, 0)
	b.fullAt = g.level
	return max(lack, 0)
}

// move changes a bucket's weight or its flow's age. It keeps its tokens and its class.
func (s *buckets) move(slot int, weight int32, age uint8) {
	b, m := &s.slots[slot], member{s.member(slot).leaf, weight}
	if b.state&active == 0 {
		b.state = age
		s.assign(slot, m)
		return
	}
	lack := s.deactivate(slot)
	b.state = age
	s.activate(slot, m, lack)
}

// sweep goes on round the active buckets of one age and retires those that are full, whose overflow then goes to
// the others. It keeps ahead of the packets that activate buckets, and soon stops if none is full. A bucket must
// have overflowed by slack tokens, which spares those that are about to be used again.
func (s *buckets) sweep(age uint8, slack int64) {
	list := &s.active.lists[age]
	misses := list.added + 2
	list.added = 0
	for visits := 4 * refillPackets; visits > 0 && misses > 0 && list.len > 0; visits-- {
		slot := s.active.next(age)
		if s.members != nil {
			s.classes.settle(s.members[slot].leaf)
		}
		if s.lack(slot) > -slack {
			misses--
			continue
		}
		s.deactivate(slot)
		if s.slots[slot].warned = 0; age == established {
			s.probation.noteIdle(&s.slots[slot])
		}
	}
}
