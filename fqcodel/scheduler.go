package fqcodel

import (
	"github.com/qdisc/qdisc/internal/algorithm/codel"
	"github.com/qdisc/qdisc/internal/storage/flowqueue"
)

// deepDebt is the most rounds that a queue skips to pay for a large packet. For a larger debt, one round grants
// more than a quantum.
const deepDebt = 8

// flow is the state of one queue, beside its packets.
type flow struct {
	codel.State
	credits int32
	next    flowqueue.ID // in its list; None at the end
}

// scheduler is the deficit round robin of RFC 8290, section 4.2.
type scheduler struct {
	flows   []flow
	active  int
	quantum int32

	// The RFC's list of old queues is old followed by nextRound.
	fresh, old, nextRound list

	grant       int32 // what an old queue's turn adds to its credits in this round
	largestDebt int32 // the largest debt among nextRound
}

// inactive is the value of flow.next for a queue that is in no list.
const inactive = ^flowqueue.None

type list struct{ head, tail flowqueue.ID }

func newScheduler(queues, quantum int) scheduler {
	s := scheduler{flows: make([]flow, queues+1), quantum: int32(quantum)}
	for i := range s.flows {
		s.flows[i].next = inactive
	}
	return s
}

// activate makes an inactive queue a new one.
func (s *scheduler) activate(id flowqueue.ID) {
	s.flows[id].credits = s.quantum
	s.active++
	s.append(&s.fresh, id)
}

// turn returns the first queue that has credits, or a nil flow if no queue is active. Those before it get
// more credits, and go to the back of the old list.
func (s *scheduler) turn() (flowqueue.ID, *flow) {
	for {
		l, grant := &s.fresh, s.quantum
		if l.head == flowqueue.None {
			if s.old.head == flowqueue.None && !s.startRound() {
				return flowqueue.None, nil
			}
			l, grant = &s.old, s.grant
		}
		id := l.head
		f := &s.flows[id]
		if f.credits > 0 {
			return id, f
		}
		f.credits += grant
		s.largestDebt = max(s.largestDebt, -f.credits)
		s.append(&s.nextRound, s.shift(l))
	}
}

// startRound reports whether there is any queue for another round.
func (s *scheduler) startRound() bool {
	s.grant = s.quantum
	if s.largestDebt > deepDebt*s.quantum {
		s.grant = s.largestDebt
	}
	s.old, s.nextRound, s.largestDebt = s.nextRound, list{}, 0
	return s.old.head != flowqueue.None
}

// emptied ends the turn of a queue that has no packet. A new one has to pass through the old list, or a
// flow could be new again and again, and starve the others.
func (s *scheduler) emptied() {
	if s.fresh.head != flowqueue.None {
		s.append(&s.nextRound, s.shift(&s.fresh))
		return
	}
	s.flows[s.shift(&s.old)].next = inactive
	s.active--
}

func (s *scheduler) shift(l *list) flowqueue.ID {
	id := l.head
	l.head = s.flows[id].next
	return id
}

func (s *scheduler) append(l *list, id flowqueue.ID) {
	if l.head == flowqueue.None {
		l.head = id
	} else {
		s.flows[l.tail].next = id
	}
	l.tail, s.flows[id].next = id, flowqueue.None
}
