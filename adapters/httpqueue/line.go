package httpqueue

import (
	"slices"
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/stopwatch"
)

// scope says which entries a line holds: those of one tenant, of one class, or all. Every waiter and every ticket is
// in one line of each scope.
type scope int

const (
	everyone scope = iota
	ofClass
	ofTenant
	scopes
)

// identity is the tenant and class that a request is charged to. A tenant that uses two classes has a line in each.
type identity struct {
	flow  uint64
	class uint32
}

// in returns the fields of the identity that matter in a scope.
func (who identity) in(s scope) identity {
	return [scopes]identity{ofClass: {class: who.class}, ofTenant: who}[s]
}

// entry is a waiter, or a ticket that the discipline holds.
type entry struct {
	who   identity
	lines [scopes]*line
	links [scopes]struct{ prev, next *entry }

	// watch is started by package delay, if that wraps the discipline. A waiter keeps its first ticket's.
	watch stopwatch.Watch

	// Only a waiter has these. The verdict is set once, as it leaves the lines.
	room     *room
	arrived  time.Time // set only if it has to sleep
	verdict  qdisc.Verdict
	answered bool
	wake     chan struct{} // made only if it has to sleep
}

// list is a doubly linked list of entries, oldest first, through their links of one scope.
type list struct {
	front, back *entry
	len         int
}

func (l *list) push(e *entry, s scope) {
	e.links[s].prev = l.back
	if l.back == nil {
		l.front = e
	} else {
		l.back.links[s].next = e
	}
	l.back = e
	l.len++
}

func (l *list) remove(e *entry, s scope) {
	link := &e.links[s]
	if link.prev == nil {
		l.front = link.next
	} else {
		link.prev.links[s].next = link.next
	}
	if link.next == nil {
		l.back = link.prev
	} else {
		link.next.links[s].prev = link.prev
	}
	link.prev, link.next = nil, nil
	l.len--
}

// line is the waiters and the tickets of one tenant, one class or everyone. It lasts while it has either.
type line struct {
	waiters, tickets list

	// reorders says that the discipline has let one of the line's tickets overtake another.
	reorders bool

	// reclaims is how many of the vacant tickets an arrival may still try to take over.
	reclaims int

	// lackingAt is 1 more than the line's index in lines.lackingTickets, or 0.
	lackingAt int
}

// vacant returns the line's tickets minus its waiters. It is negative if some waiters lack a ticket.
func (l *line) vacant() int { return l.tickets.len - l.waiters.len }

// lines keeps the waiters and the tickets in order.
type lines struct {
	all            line
	narrow         [scopes]map[identity]*line // for the scopes below everyone
	lackingTickets []*line                    // the tenants that have fewer tickets than waiters
}

func waiters(l *line) *list { return &l.waiters }
func tickets(l *line) *list { return &l.tickets }

// add puts a new entry at the back of its lines' waiters or tickets.
func (ls *lines) add(who identity, kind func(*line) *list) *entry {
	e := &entry{who: who}
	for s := range scopes {
		e.lines[s] = ls.open(who, s)
		kind(e.lines[s]).push(e, s)
	}
	ls.noteShortage(e.lines[ofTenant])
	return e
}

func (ls *lines) open(who identity, s scope) *line {
	if s == everyone {
		return &ls.all
	}
	l := ls.narrow[s][who.in(s)]
	if l == nil {
		if ls.narrow[s] == nil {
			ls.narrow[s] = map[identity]*line{}
		}
		l = new(line)
		ls.narrow[s][who.in(s)] = l
	}
	return l
}

// remove undoes add.
func (ls *lines) remove(e *entry, kind func(*line) *list) {
	for s := range scopes {
		l := e.lines[s]
		kind(l).remove(e, s)
		l.reclaims = max(0, min(l.reclaims, l.vacant()))
		if l.waiters.len+l.tickets.len == 0 {
			delete(ls.narrow[s], e.who.in(s))
		}
	}
	ls.noteShortage(e.lines[ofTenant])
}

func (ls *lines) noteShortage(tenant *line) {
	switch lacking := tenant.vacant() < 0; {
	case lacking && tenant.lackingAt == 0:
		ls.lackingTickets = append(ls.lackingTickets, tenant)
		tenant.lackingAt = len(ls.lackingTickets)
	case !lacking && tenant.lackingAt > 0:
		last := len(ls.lackingTickets) - 1
		moved := ls.lackingTickets[last]
		ls.lackingTickets[tenant.lackingAt-1], moved.lackingAt = moved, tenant.lackingAt
		ls.lackingTickets[last], ls.lackingTickets, tenant.lackingAt = nil, ls.lackingTickets[:last], 0
	}
}

// displaced returns a waiter whose line in the given scope is short of tickets. There is one whenever
// another line of that scope has a vacant ticket, or the waiters outnumber the tickets.
func (ls *lines) displaced(s scope) *entry {
	for _, tenant := range slices.Backward(ls.lackingTickets) {
		if w := tenant.waiters.back; w.lines[s].vacant() < 0 {
			return w
		}
	}
	return nil
}

// recipient returns the waiter that gets the seat for a dequeued ticket. The ticket is still in its lines.
//
// As long as a line's tickets have come out in order, the seat goes to the line's oldest waiter, whoever the ticket
// was issued to. Otherwise the discipline meant the seat for the ticket's class or tenant. That class or tenant
// passes it on only if it has nobody waiting, or if it has a spare ticket while the oldest waiter has none.
func (t *entry) recipient() *entry {
	for _, l := range t.lines[:ofTenant] {
		l.reorders = l.reorders || l.tickets.front != t
	}
	for s := range ofTenant {
		wide, narrow := t.lines[s], t.lines[s+1]
		oldest := wide.waiters.front
		stranded := oldest.lines[s+1].tickets.len == 0
		if !wide.reorders || narrow.waiters.len == 0 || narrow.vacant() > 0 && stranded {
			return oldest
		}
	}
	return t.lines[ofTenant].waiters.front
}
