package seats

import (
	"math"
	"time"
)

// Fair turns are not enough when requests are long: a tenant that has taken every seat keeps the others out
// until one of its requests ends. So a tenant that holds seats leaves some free. The reserve is the larger of
// a fixed part, for tenants that have yet to appear, and the headroom that modest tenants have lately needed.

const (
	// quickRequest is the longest mean duration at which a tenant's requests count as short.
	quickRequest = time.Second

	// demandMemory is how long headroom is kept after the last modest request has ended.
	demandMemory = 10 * time.Second
)

// quick reports whether t's requests are known to be short.
func (t *tenant) quick() bool {
	return t.estimate.samples > t.held && t.estimate.duration <= quickRequest
}

// baseReserve returns the fixed part of the reserve: an eighth of the seats, or half that if t is quick.
func (p *Pool) baseReserve(t *tenant) int {
	switch {
	case p.seats == 1:
		return 0
	case t.quick():
		return max(p.seats/16, 1)
	default:
		return max(p.seats/8, 1)
	}
}

// share returns the seats that t would be entitled to if one more tenant like it appeared. It is at least 1.
func (p *Pool) share(t *tenant) int {
	weight := int64(t.weight)
	return int(max(int64(p.seats)*weight/(p.tenants.activeWeight+weight), 1))
}

// belowShare reports whether t holds less than its weighted share of the seats, and has no headroom to leave.
func (p *Pool) belowShare(t *tenant) bool {
	return int64(t.held)*p.tenants.activeWeight < int64(p.seats)*int64(t.weight) && p.headroom(t) == 0
}

// classify decides whether t is modest or busy. A modest tenant asks for no more than its share, apart from small
// bursts.
func (p *Pool) classify(t *tenant, requests int) {
	t.modest = requests <= 1 || p.withinShare(t, requests)
	var now tally
	if t.modest {
		now = tally{modestRequests: requests, modestSeats: t.held}
	} else {
		now.busyWeight = int64(t.weight)
		if !t.quick() {
			now.extraSeats = max(t.held-1, 0)
		}
	}
	p.demand.tally = p.demand.plus(now, 1).plus(t.tally, -1)
	t.tally = now
}

func (p *Pool) withinShare(t *tenant, requests int) bool {
	share := p.share(t)
	return requests <= share || requests <= 3*share+1 && t.estimate.samples > 0 && t.load < 0.9*float64(share)
}

// tally is the current counts of one tenant, or of all tenants together.
type tally struct {
	modestRequests int // running or waiting, of modest tenants
	modestSeats    int
	busyWeight     int64
	extraSeats     int // what busy tenants with long requests hold beyond one seat each
}

func (a tally) plus(b tally, sign int) tally {
	return tally{
		a.modestRequests + sign*b.modestRequests, a.modestSeats + sign*b.modestSeats,
		a.busyWeight + int64(sign)*b.busyWeight, a.extraSeats + sign*b.extraSeats,
	}
}

// demand is what the modest tenants ask for.
type demand struct {
	tally

	// Moving averages over the modest requests that have ended.
	samples     int
	concurrency float64 // of requests, at the moment that one ends
	logDuration float64 // a geometric mean, which a few long requests do not swamp

	latest, previous sampled // the last two tenants that gave samples
}

type sampled struct {
	tenant  *tenant
	expires time.Duration
}

// needsHeadroom reports whether a sample is recent, and is of another tenant whose requests are much shorter than t's.
// That tenant must still be modest, or else be backlogged while it holds at most one seat.
func (p *Pool) needsHeadroom(s sampled, t *tenant) bool {
	return p.now < s.expires && s.tenant != t && (s.tenant.modest || s.tenant.held <= 1) &&
		(t.estimate.samples == 0 || t.estimate.duration > 2*s.tenant.estimate.duration)
}

// dispatchWhenDemandExpires sets a timer for the moment that the oldest sample stops counting. The reserve may shrink
// then, and if all running requests are long, no arrival or release would come to hand out the seats.
func (p *Pool) dispatchWhenDemandExpires() {
	at := p.demand.previous.expires
	if at <= p.now {
		at = p.demand.latest.expires
	}
	if at <= p.now || p.reserveTimerSet {
		return
	}
	p.reserveTimerSet = true
	if p.reserveTimer == nil {
		p.reserveTimer = time.AfterFunc(at-p.now, p.demandExpired)
	} else {
		p.reserveTimer.Reset(at - p.now)
	}
}

func (p *Pool) demandExpired() {
	p.lock()
	defer p.mu.Unlock()
	p.reserveTimerSet = false
	p.dispatch()
}

// observe takes a sample as a request of a modest tenant ends.
func (d *demand) observe(t *tenant, took, now time.Duration) {
	const window = 128
	if now >= d.latest.expires {
		d.samples = 0
	}
	d.samples = min(d.samples+1, window)
	d.concurrency += (float64(d.modestRequests) - d.concurrency) / float64(d.samples)
	d.logDuration += (roughLog2(took) - d.logDuration) / float64(d.samples)
	if t != d.latest.tenant {
		d.previous = d.latest
	}
	d.latest = sampled{t, now + demandMemory}
}

// roughLog2 returns log₂ of a duration plus a constant, within 0.09. It reads the bits of a float, whose exponent
// and fraction together rise nearly as its logarithm does.
func roughLog2(d time.Duration) float64 {
	return float64(math.Float64bits(float64(max(d, 1)))) / (1 << 52)
}

// outlastsModest reports whether other tenants have lately made modest requests, and t's take more than twice as long
// or an unknown time. If they are shorter, a modest request that finds no seat gets one of t's soon enough.
func (p *Pool) outlastsModest(t *tenant) bool {
	d := &p.demand
	return (p.needsHeadroom(d.latest, t) || p.needsHeadroom(d.previous, t)) &&
		(t.estimate.samples == 0 || roughLog2(t.estimate.duration) > d.logDuration+1)
}

// headroom returns the seats that t must leave free for modest tenants: at most half of all.
//
// With random arrivals and a mean load of a seats, a request sees a+1 requests, itself included, and their
// standard deviation is √a. A margin of 1.5 deviations gives about 19 in 20 a seat at once. But the busy
// tenants keep the share that they would have if each of those requests were a tenant of weight 1.
func (p *Pool) headroom(t *tenant) int {
	seen := p.demand.concurrency
	if min(int(seen), p.demand.modestRequests) >= p.seats {
		return 0 // The modest requests could fill every seat, so they take turns like the rest.
	}
	if !p.outlastsModest(t) {
		return 0
	}
	wanted := seen + 1.5*math.Sqrt(max(seen-1, 0))
	due := float64(p.seats) * wanted / (wanted + float64(p.demand.busyWeight))
	needed := min(int(min(wanted, due)+0.5), p.seats-1)
	return min(max(needed-(p.demand.modestSeats-t.tally.modestSeats), 0), p.seats/2)
}

// mayTake reports whether the reserve lets t have one of the free seats, of which there is at least one.
func (p *Pool) mayTake(t *tenant) bool {
	switch {
	case t.modest && t.held == 0:
		return true
	case t.held == 0:
		// Even a busy tenant may have one seat of the reserve, if others hold enough to restore the headroom later.
		headroom := p.headroom(t)
		return p.free > headroom || p.demand.extraSeats >= headroom
	case t.modest && t.held < p.share(t):
		return t.quick() || p.free > max(1, p.headroom(t))
	default:
		return p.free > max(p.baseReserve(t), p.headroom(t))
	}
}
