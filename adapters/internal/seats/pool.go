package seats

import (
	"context"
	"math"
	"sync"
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/delay"
	"github.com/qdisc/qdisc/internal/algorithm/fair"
	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

// Pool is a set of seats and a waiting room. Its methods, and those of its requests, are safe for concurrent use.
type Pool struct {
	seats, limit int
	origin       time.Time

	mu      sync.Mutex
	now     time.Duration // since origin, as of the latest lock
	closed  bool
	free    int
	waiting int

	tenants        table
	turns          fair.Turns[*tenant] // the tenants that have a request to run, not counting overdue ones
	standby        [standbyKinds]list[tenant]
	room           room
	overall        estimate // over all tenants, for those that have none of their own
	ownUnits       bool     // costs are the caller's, and not seat time
	demand         demand
	pooledPatience pooledPatience

	scale, sinceScaleReview int // see scale.go

	reserveTimer    *time.Timer // calls dispatch when the reserve may have shrunk; nil until first needed
	reserveTimerSet bool

	ledger ledger.Ledger
	waits  delay.Recorder
}

// New returns a Pool, and records in c what is wrong with the Config fields Concurrency and Limit.
func New(c *check.Config, concurrency, limit int) *Pool {
	seats := check.Field(c, "Concurrency", concurrency, 100, 1, math.MaxInt32)
	defaultLimit := max(check.DefaultLimit, 10*min(seats, qdisc.MaxLimit/10))
	p := &Pool{
		seats:  seats,
		free:   seats,
		limit:  check.Field(c, "Limit", limit, defaultLimit, 1, qdisc.MaxLimit),
		origin: time.Now(),
	}
	p.ledger.Init(math.MaxInt, 0)
	return p
}

// lock takes the lock and reads the clock.
func (p *Pool) lock() {
	now := time.Since(p.origin)
	p.mu.Lock()
	p.now = max(p.now, now)
}

// Arrival describes a request.
type Arrival struct {
	// Tenant is a hash of the tenant's name or address, under a secret seed.
	Tenant uint64

	// Weight and MaxSeats replace the tenant's plan. A Weight below 1 means 1, and a MaxSeats below 1 means no cap.
	Weight, MaxSeats int

	// Unwatched says that the request's context may not end when its client hangs up.
	Unwatched bool
}

// Request is one request's claim on a seat.
type Request struct {
	pool *Pool
	wake chan struct{} // closed with the verdict; nil if that came at once

	// The rest is guarded by the pool's lock. The verdict may be read once it has been given.
	tenant          *tenant // nil unless it waits or has a seat
	link            link[Request]
	verdict         qdisc.Verdict
	unwatched       bool
	arrived, seated time.Duration
	budget          time.Duration // from its arrival to its context's deadline, or 0
	recall          *time.Timer   // set while it is overdue
}

// Enter seats a request, refuses it, or gives it a place to wait in. The caller must then call [Request.Wait].
func (p *Pool) Enter(ctx context.Context, a Arrival) *Request {
	r := &Request{pool: p, unwatched: a.Unwatched}
	r.link.owner = r
	canceled := ctx.Err() != nil
	deadline, hasDeadline := ctx.Deadline()

	p.lock()
	defer p.mu.Unlock()
	switch {
	case p.closed:
		r.verdict = p.ledger.Refuse(0, qdisc.Closed)
		return r
	case canceled:
		r.verdict = p.ledger.Refuse(0, qdisc.Stale)
		return r
	}
	t := p.open(a)
	r.tenant, r.arrived = t, p.now
	if p.canSeatAtOnce(t) {
		p.turns.Uncontended(&t.node)
		p.seat(r)
		return r
	}

	if hasDeadline {
		r.budget = deadline.Sub(p.origin) - p.now
	}
	r.link.moveTo(&t.fresh)
	p.waiting++
	p.update(t)
	p.dispatch()
	if p.waiting > p.limit {
		p.makeRoom(r)
	}
	if r.waiting() {
		r.wake = make(chan struct{})
		p.ledger.Enqueue(0)
	}
	return r
}

// canSeatAtOnce is the fast path. It reports whether an arrival is certain to get a seat at once, and so need not
// enter the waiting lists.
func (p *Pool) canSeatAtOnce(t *tenant) bool {
	switch {
	case p.free == 0 || !t.belowCap():
		return false
	case t.active:
		return p.waiting == 0 && p.free > p.baseReserve(t) && p.free > p.headroom(t)
	}
	first := p.first()
	return first == nil || !p.belowShare(first)
}

func (r *Request) waiting() bool { return r.link.list != nil }

// Waits reports whether the request was given a place to wait in, and neither seated nor refused at once.
func (r *Request) Waits() bool { return r.wake != nil }

// Wait returns an accepted verdict once the request has a seat, or else why it gets none.
func (r *Request) Wait(ctx context.Context, maxWait time.Duration) qdisc.Verdict {
	if !r.Waits() {
		return r.verdict
	}
	timer := time.NewTimer(maxWait)
	defer timer.Stop()
	select {
	case <-r.wake:
	case <-timer.C:
		r.giveUp(false)
	case <-ctx.Done():
		r.giveUp(true)
	}
	return r.verdict
}

// giveUp takes a request out of the room, unless its verdict came first.
func (r *Request) giveUp(hungUp bool) {
	p := r.pool
	p.lock()
	defer p.mu.Unlock()
	if r.waiting() {
		p.noteLoss(r, hungUp)
		p.reject(r, qdisc.Stale)
		p.dispatch()
	}
}

// Release frees the request's seat, if it has one. If ctx has ended, the client is taken to have hung up.
func (r *Request) Release(ctx context.Context) { r.release(noCost, ctx.Err() != nil) }

// ReleaseCost frees the request's seat, if it has one, and charges a cost in place of the seat time.
func (r *Request) ReleaseCost(cost int64) { r.release(min(max(cost, 1), fair.MaxCost), false) }

func (r *Request) release(cost int64, hungUp bool) {
	p := r.pool
	p.lock()
	defer p.mu.Unlock()
	t := r.tenant
	if t == nil {
		return
	}
	took := p.now - r.seated
	if hungUp {
		p.noteHangUpWhileSeated(r)
	}
	if t.modest {
		p.demand.observe(t, took, p.now)
	}
	r.tenant = nil
	t.held--
	t.seatedSum -= r.seated
	p.free++
	p.settle(t, took, cost)
	p.update(t)
	p.reviewScale()
	p.dispatch()
}

// seat gives a free seat to a request, whether it is in the room or not.
func (p *Pool) seat(r *Request) {
	t := r.tenant
	r.seated = p.now
	t.held++
	t.seatedSum += p.now
	p.free--
	p.noteStay(r)
	if !r.Waits() {
		p.ledger.Enqueue(0)
	}
	p.ledger.Dequeue(0)
	p.waits.Record(p.now - r.arrived)
	t.link.moveTo(nil) // so that it goes behind the others on standby
	p.answer(r, qdisc.Queued)
	p.update(t)
}

// reject takes a request out of the room without a seat.
func (p *Pool) reject(r *Request, why qdisc.Verdict) {
	if r.Waits() {
		p.ledger.Evict(0, why)
	} else {
		p.ledger.Refuse(0, why)
	}
	t := r.tenant
	r.tenant = nil
	p.answer(r, why)
	p.update(t)
}

func (p *Pool) answer(r *Request, verdict qdisc.Verdict) {
	if r.waiting() {
		r.link.moveTo(nil)
		p.waiting--
	}
	if r.recall != nil {
		r.recall.Stop()
	}
	if r.verdict = verdict; r.Waits() {
		close(r.wake)
	}
}

// Close refuses the waiting requests and all later ones.
func (p *Pool) Close() {
	p.lock()
	defer p.mu.Unlock()
	p.closed = true
	if p.reserveTimer != nil {
		p.reserveTimer.Stop()
	}
	for p.waiting > 0 {
		p.reject(p.room.largest().lastToRun(), qdisc.Closed)
	}
}

// Stats counts requests as packets of no bytes. It takes no lock.
func (p *Pool) Stats() qdisc.Stats { return p.ledger.Stats() }

// Histogram returns how long the requests that got a seat waited for it. It takes no lock.
func (p *Pool) Histogram() delay.Histogram { return p.waits.Histogram() }
