package seats

// Every tenant that is below its cap and has a request waiting is in one of the standby lists, by whether it is modest
// and whether it holds a seat. When the reserve keeps a seat from the tenant whose turn it is, the lists are tried in
// this order.
const (
	modestSeatless = iota
	modestSeated
	busySeatless
	busySeated
	overdueSeatless // These last two have only overdue requests, and are not in the scheduler.
	overdueSeated
	standbyKinds
)

// listFor returns the list that t belongs in, or nil.
func (p *Pool) listFor(t *tenant) *list[tenant] {
	switch contends := t.node.Waiting(); {
	case !t.active:
		return &p.tenants.idle
	case contends && t.modest && t.held == 0:
		return &p.standby[modestSeatless]
	case contends && t.modest:
		return &p.standby[modestSeated]
	case contends && t.held == 0:
		return &p.standby[busySeatless]
	case contends:
		return &p.standby[busySeated]
	case t.overdue.len == 0 || !t.belowCap():
		return nil
	case t.held == 0:
		return &p.standby[overdueSeatless]
	default:
		return &p.standby[overdueSeated]
	}
}

// dispatch gives free seats to waiting requests, as far as the reserve and the caps allow.
func (p *Pool) dispatch() {
	for p.free > 0 && p.waiting > 0 {
		t := p.choose()
		if t == nil {
			p.dispatchWhenDemandExpires()
			return
		}
		if p.markOverdue(t) {
			p.update(t)
		} else {
			p.seat(t.nextToRun())
		}
	}
}

// choose returns the tenant that gets a free seat, or nil if the seat stays free.
func (p *Pool) choose() *tenant {
	first := p.first()
	if first != nil && p.mayTake(first) {
		p.turns.First() // Unlike Pool.first, this advances the virtual time to a lone contender.
		return first
	}
	for kind := range overdueSeatless {
		switch t := p.findOvertaker(&p.standby[kind], first); {
		case t == nil:
		case p.keepsTurn(first, t):
			return first
		default:
			return t
		}
	}
	return p.chooseOverdue(first)
}

// keepsTurn reports whether first, the tenant whose turn it is, takes a reserved seat ahead of t. The seat would
// otherwise go to t, so it will not stay free in any case.
func (p *Pool) keepsTurn(first, t *tenant) bool {
	switch {
	case p.belowShare(first):
		return true
	case p.tenants.active > p.seats: // Not every tenant can have a seat, so only much shorter requests go out of turn.
		return p.duration(first) <= 2*p.duration(t)
	default:
		return !t.modest && 2*p.duration(first) < p.duration(t)
	}
}

// findOvertaker returns a tenant from a standby list that may take a seat ahead of the tenant whose turn it is, or nil.
// It tries only a few, to take constant time. The next call tries the others.
func (p *Pool) findOvertaker(standby *list[tenant], first *tenant) *tenant {
	const tries = 3
	for range min(standby.len, tries) {
		t := standby.front()
		if t != first && p.mayOvertake(t, first) && p.mayTake(t) {
			return t
		}
		t.link.moveTo(standby)
	}
	return nil
}

// chooseOverdue returns a tenant that has only overdue requests, for a seat that no other request may have.
func (p *Pool) chooseOverdue(first *tenant) *tenant {
	if t := p.standby[overdueSeatless].back(); t != nil && (first == nil || t.modest) && p.mayTake(t) {
		return t
	}
	if t := p.standby[overdueSeated].front(); t != nil && first == nil && p.mayTake(t) {
		return t
	}
	return nil
}

// first returns the tenant whose turn it is, once it has paid for the time that its requests have run.
//
// A lone contender is found without asking the scheduler, which would forgive its debt. If the reserve holds it
// back, it is not being served, and a tenant that is away for only a moment would lose its lead.
func (p *Pool) first() *tenant {
	for p.turns.Len() > 0 {
		var t *tenant
		if p.turns.Len() == 1 {
			for kind := 0; t == nil; kind++ {
				t = p.standby[kind].front()
			}
		} else {
			t = p.turns.First().Owner
		}
		if !p.revise(t) {
			return t
		}
		p.update(t)
	}
	return nil
}

// mayOvertake reports whether t may take a seat that the reserve denies to first, the tenant whose turn it is.
//
// A busy tenant may do so only if it would then use no more than first does, relative to their weights. Otherwise a
// tenant with shorter requests, whose reserve is smaller, would take every seat before first could. The exception
// applies when seat time is shared: a tenant with no seat need not wait for long requests to end.
func (p *Pool) mayOvertake(t, first *tenant) bool {
	return t.modest || t.held == 0 && !first.quick() && !p.ownUnits || p.usage(t, t.held+1) <= p.usage(first, first.held)
}

// usage returns the rate at which t incurs cost with the given number of seats, divided by its weight.
func (p *Pool) usage(t *tenant, seats int) float64 {
	usage := float64(seats) / float64(t.weight)
	if p.ownUnits {
		usage *= float64(p.cost(t)) / float64(timeCost(p.duration(t)))
	}
	return usage
}
