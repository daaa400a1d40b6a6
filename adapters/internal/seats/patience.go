package seats

import "time"

// Under lasting overload, a FIFO gives each seat to the request that has waited longest, whose client is the next to
// hang up. Nearly all the work is then wasted. So the pool learns how long clients stay, and a request that has
// waited for a quarter of the time that its client can spare becomes overdue. It keeps its place, but gets a seat
// only if no other request wants it. If it is still there after twice the usual patience, it is recalled, and goes
// before its tenant's fresh requests.
//
// Nothing becomes overdue while clients are not hanging up, unless its context has a deadline.

// patience estimates how long a group of clients will wait before they hang up.
type patience struct {
	lossRate  float64       // a moving average of the fraction of requests that were given up
	impatient bool          // lossRate is high enough to start reordering requests
	hangUpAge time.Duration // a moving average of the age at which a client hangs up
	cutoff    time.Duration // a moving average of the wait after which a request is overdue
}

// count records whether a request was given up. The thresholds for starting and stopping are far apart (hysteresis),
// since reordering lowers the very loss rate that triggered it.
func (p *patience) count(lost bool) {
	const window, begin, end = 32, 0.06, 0.02
	if p.lossRate -= p.lossRate / window; lost {
		p.lossRate += 1.0 / window
	} else if p.lossRate < end/100 {
		p.lossRate = 0 // before it becomes a denormal number, which is slow
	}
	p.impatient = p.lossRate > begin || p.impatient && p.lossRate > end
}

func (p *patience) hangUp(age, cutoff time.Duration) {
	const window = 8
	if p.lossRate == 0 {
		p.hangUpAge, p.cutoff = age, cutoff
	}
	p.hangUpAge += (age - p.hangUpAge) / window
	p.cutoff += (cutoff - p.cutoff) / window
	p.count(true)
}

// pooledPatience is the patience of all tenants together. It is used for a tenant that has too few requests for an
// estimate of its own.
type pooledPatience struct {
	patience
	latest *tenant // the last to hang up. Its further hang-ups do not count, so one tenant cannot set the estimate
}

// waitAllowance returns how much of a client's patience may go to waiting. It is at least half, since the patience may
// cover only the wait, as with a context that is made just to acquire a semaphore.
func waitAllowance(patience, duration time.Duration) time.Duration {
	return max(patience-duration, patience/2)
}

// noteStay records that a request's client has stayed until now.
func (p *Pool) noteStay(r *Request) {
	t := r.tenant
	t.patience.count(false)
	p.pooledPatience.count(false)
	if !r.unwatched {
		t.longestWait = max(t.longestWait, p.now-r.arrived)
	}
}

// noteLoss records that a request is leaving the room without a seat.
func (p *Pool) noteLoss(r *Request, hungUp bool) {
	switch t := r.tenant; {
	case hungUp:
		p.noteHangUp(r, waitAllowance(p.now-r.arrived, p.duration(t))/4)
	case r.link.list != &t.overdue:
		p.noteStay(r)
	case r.unwatched || r.recall != nil:
		// No hang-up was seen, but it was overdue and may have gone unnoticed, so it counts as lost.
		p.patienceOf(t).count(true)
	}
}

// noteHangUpWhileSeated records that a request's client hung up after it was seated, if the wait was over a quarter of
// its time.
func (p *Pool) noteHangUpWhileSeated(r *Request) {
	if waited := r.seated - r.arrived; waited > (p.now-r.arrived)/4 {
		p.noteHangUp(r, waited/2)
	}
}

func (p *Pool) noteHangUp(r *Request, cutoff time.Duration) {
	t, age := r.tenant, p.now-r.arrived
	t.longestWait = 0
	t.patience.hangUp(age, cutoff)
	if p.pooledPatience.latest != t {
		p.pooledPatience.latest = t
		p.pooledPatience.hangUp(age, cutoff)
	}
}

// patienceOf returns the patience to assume for t. That is the pooled estimate, if clients in general are hanging up
// and none of t's has waited longer than they do. Otherwise it is t's own.
func (p *Pool) patienceOf(t *tenant) *patience {
	if !t.patience.impatient && p.pooledPatience.impatient && t.longestWait <= p.pooledPatience.hangUpAge {
		return &p.pooledPatience.patience
	}
	return &t.patience
}

// markOverdue moves t's overdue requests out of the way, and reports whether there were any.
func (p *Pool) markOverdue(t *tenant) (moved bool) {
	patience, duration := p.patienceOf(t), p.duration(t)
	for r := t.fresh.front(); r != nil; r = t.fresh.front() {
		waited := p.now - r.arrived
		switch {
		case r.budget > 0 && waited > waitAllowance(r.budget, duration+duration/4):
		case !patience.impatient || waited <= patience.cutoff:
			return moved
		case !r.unwatched:
			r.recall = time.AfterFunc(2*patience.hangUpAge-waited, r.recallNow)
		}
		r.link.moveTo(&t.overdue)
		moved = true
	}
	return moved
}

// recallNow puts an overdue request back in line, since its client has proved patient.
func (r *Request) recallNow() {
	p := r.pool
	p.lock()
	defer p.mu.Unlock()
	if r.waiting() {
		r.link.moveTo(&r.tenant.recalled)
		p.update(r.tenant)
		p.dispatch()
	}
}

// nextToRun returns the waiting request of t that should run next.
func (t *tenant) nextToRun() *Request {
	switch {
	case t.recalled.len > 0:
		return t.recalled.front()
	case t.fresh.len > 0:
		return t.fresh.front()
	default:
		return t.overdue.back()
	}
}

// lastToRun returns the waiting request of t that would run last.
func (t *tenant) lastToRun() *Request {
	switch {
	case t.overdue.len > 0:
		return t.overdue.front()
	case t.fresh.len > 0:
		return t.fresh.back()
	default:
		return t.recalled.back()
	}
}
