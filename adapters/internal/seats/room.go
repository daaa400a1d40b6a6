package seats

import (
	"container/heap"

	"github.com/qdisc/qdisc"
)

// room ranks the tenants by their waiting requests divided by their weight.
type room struct {
	ranking ranking
	weight  int64 // the sum over the tenants in the ranking
}

// set records how many places t holds.
func (r *room) set(t *tenant, places int) {
	before := t.roomPlaces
	switch t.roomPlaces = places; {
	case places == before:
	case before == 0:
		r.weight += int64(t.weight)
		heap.Push(&r.ranking, t)
	case places == 0:
		r.weight -= int64(t.weight)
		heap.Remove(&r.ranking, t.roomIndex)
	default:
		heap.Fix(&r.ranking, t.roomIndex)
	}
}

// largest returns the tenant that holds most of the room, which must not be empty.
func (r *room) largest() *tenant { return r.ranking[0] }

func holdsMore(a, b *tenant) bool {
	return int64(a.roomPlaces)*int64(b.weight) > int64(b.roomPlaces)*int64(a.weight)
}

// makeRoom rejects one request, after an arrival has taken the room past its limit.
func (p *Pool) makeRoom(arrival *Request) {
	loser := p.room.largest()
	if arrival.waiting() && !holdsMore(loser, arrival.tenant) {
		loser = arrival.tenant
	}
	if p.markOverdue(loser) {
		p.update(loser)
	}
	// Among tenants that hold equally many places, prefer to refuse an overdue request.
	if t := p.standby[overdueSeatless].front(); t != nil && loser.overdue.len == 0 && !holdsMore(loser, t) {
		loser = t
	}
	why := qdisc.Full
	if placesBelow := int64(loser.roomPlaces - 1); placesBelow*p.room.weight >= int64(p.limit)*int64(loser.weight) {
		why = qdisc.OverShare // It is over its share even if that is rounded up to whole places.
	}
	r := loser.lastToRun()
	if loser.overdue.len > 0 {
		p.noteLoss(r, false)
	}
	p.reject(r, why)
	p.dispatch()
}

// ranking is a [heap.Interface].
type ranking []*tenant

func (r ranking) Len() int           { return len(r) }
func (r ranking) Less(i, j int) bool { return holdsMore(r[i], r[j]) }

func (r ranking) Swap(i, j int) {
	r[i], r[j] = r[j], r[i]
	r[i].roomIndex, r[j].roomIndex = i, j
}

func (r *ranking) Push(x any) {
	t := x.(*tenant)
	t.roomIndex = len(*r)
	*r = append(*r, t)
}

func (r *ranking) Pop() any {
	last := len(*r) - 1
	t := (*r)[last]
	(*r)[last], *r = nil, (*r)[:last]
	return t
}
