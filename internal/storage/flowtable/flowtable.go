// Package flowtable maps flow numbers to per-flow state in memory that is taken once.
//
// Go's map would do the same job, but it allocates as it grows and as deleted entries pile up.
package flowtable

import "github.com/qdisc/qdisc/internal/base/random"

// ID names an entry from Add until Remove. IDs run from 1 to the table's size, so they can index a slice
// of one more than that.
type ID uint32

// None is the ID of no entry.
const None ID = 0

// Table is a chained hash table of a fixed size.
type Table[S any] struct {
	mixer   random.Mixer
	heads   []ID
	entries []entry[S] // entry 0 is not used
	free    ID
	count   int
}

type entry[S any] struct {
	flow  uint64
	next  ID // in its chain, or in the free list
	state S
}

// New returns a table for up to size flows, at least 1.
func New[S any](size int, mixer random.Mixer) Table[S] {
	// Two chains a flow keep most look-ups to one entry, and so their branches predictable.
	t := Table[S]{
		mixer:   mixer,
		heads:   make([]ID, 2*size),
		entries: make([]entry[S], size+1),
		free:    1,
	}
	for id := 1; id < size; id++ {
		t.entries[id].next = ID(id + 1)
	}
	return t
}

// Len returns the number of flows held.
func (t *Table[S]) Len() int { return t.count }

// Full reports whether Add has no room.
func (t *Table[S]) Full() bool { return t.free == None }

// Find returns a flow's entry, or None.
func (t *Table[S]) Find(flow uint64) ID {
	id := *t.chain(flow)
	for id != None && t.entries[id].flow != flow {
		id = t.entries[id].next
	}
	return id
}

// At returns an entry's state.
func (t *Table[S]) At(id ID) *S { return &t.entries[id].state }

// Flow returns an entry's flow number.
func (t *Table[S]) Flow(id ID) uint64 { return t.entries[id].flow }

// Add makes an entry with zero state for a flow that has none. The table must not be full.
func (t *Table[S]) Add(flow uint64) ID {
	id, head := t.free, t.chain(flow)
	e := &t.entries[id]
	t.free = e.next
	*e = entry[S]{flow: flow, next: *head}
	*head = id
	t.count++
	return id
}

// Remove deletes an entry.
func (t *Table[S]) Remove(id ID) {
	e := &t.entries[id]
	link := t.chain(e.flow)
	for *link != id {
		link = &t.entries[*link].next
	}
	*link = e.next
	e.next, t.free = t.free, id
	t.count--
}

func (t *Table[S]) chain(flow uint64) *ID {
	return &t.heads[t.mixer.Mix(flow)>>32*uint64(len(t.heads))>>32]
}
