package seats

import (
	"time"

	"github.com/qdisc/qdisc/internal/algorithm/fair"
)

// loadWindow is about how many arrivals a tenant's load is averaged over.
const loadWindow = 16

// tenant is what a pool knows about one tenant.
type tenant struct {
	key              uint64
	chained          *tenant // the next in its bucket of the table
	weight, maxSeats int
	node             fair.Node[*tenant]
	link             link[tenant] // in a standby list, or among the idle

	// Its waiting requests, each list oldest first. patience.go moves them from one list to another.
	recalled, fresh, overdue list[Request]

	held      int
	seatedSum time.Duration // the sum of the times at which its running requests were seated; may wrap around
	estimate  estimate
	prepaid   int64 // charged for requests that have not ended

	load float64 // a moving average of its running and waiting requests, sampled at each of its arrivals

	patience    patience
	longestWait time.Duration // the longest wait of any of its clients, since one last hung up

	// Its state as last added to the pool's totals. Only update changes these.
	updated        time.Duration
	active, modest bool
	tally          tally
	roomIndex      int // in the room's ranking
	roomPlaces     int
}

func (t *tenant) waiting() int { return t.recalled.len + t.fresh.len + t.overdue.len }

func (t *tenant) belowCap() bool { return t.maxSeats < 1 || t.held < t.maxSeats }

// open returns the tenant of an arrival, with the arrival's plan. The caller must go on to update it.
func (p *Pool) open(a Arrival) *tenant {
	weight := min(max(a.Weight, 1), fair.MaxWeight)
	t := p.tenants.find(a.Tenant)
	switch {
	case t == nil:
		t = p.tenants.add(a.Tenant)
		t.weight = weight
		p.turns.Init(&t.node, t, weight)
	case t.weight != weight:
		p.setWeight(t, weight)
	}
	if !t.active {
		p.resume(t)
	}
	t.maxSeats = a.MaxSeats
	t.load += (float64(t.held+t.waiting()) - t.load) / float64(min(t.estimate.samples+1, loadWindow))
	return t
}

func (p *Pool) setWeight(t *tenant, weight int) {
	if t.active {
		p.tenants.activeWeight += int64(weight - t.weight)
	}
	p.room.set(t, 0)
	t.weight = weight
	p.turns.SetWeight(&t.node, weight)
}

// update brings the pool's totals, lists and scheduler up to date after any change to a tenant.
func (p *Pool) update(t *tenant) {
	requests := t.held + t.waiting()
	if active := requests > 0; active != t.active {
		p.tenants.setActive(t, active)
		p.ledger.SetFlows(p.tenants.active)
	}
	p.classify(t, requests)
	p.room.set(t, t.waiting())

	contends := t.recalled.len+t.fresh.len > 0 && t.belowCap()
	if !contends && t.node.Waiting() {
		p.turns.Remove(&t.node)
	}
	p.prepay(t, t.held+1)
	t.updated = p.now
	if contends && !t.node.Waiting() {
		p.turns.Add(&t.node)
	}
	if l := p.listFor(t); l != t.link.list {
		t.link.moveTo(l)
	}
}
