package seats

import (
	"time"

	"github.com/qdisc/qdisc/internal/algorithm/fair"
)

// A request's cost is known only when it ends. Until then its tenant prepays an estimate, so that it cannot
// take many seats on one turn, and the difference is settled afterward. Kubernetes' API Priority and Fairness
// does the same with a fixed guess.
//
// A tenant also prepays its next request. The scheduler's order is then that of finishing
// times, as in Golestani's self-clocked fair queueing. Otherwise a stream of newcomers, who owe nothing, would
// keep out every tenant that has been served before.

const (
	noCost = -1

	// costUnit is the seat time that counts as one unit of cost.
	costUnit = time.Microsecond

	// firstGuess is the assumed duration of a request, until the first one has ended.
	firstGuess = 10 * time.Millisecond
)

// estimate is a moving average of requests that have ended.
type estimate struct {
	samples  int // stops counting at maxSamples
	duration time.Duration
	cost     float64 // in the caller's units, or 0 if none has been reported
}

const maxSamples = 1 << 30

func (e *estimate) add(took time.Duration, cost int64) {
	const window = 8
	e.samples = min(e.samples+1, maxSamples)
	e.duration += (took - e.duration) / time.Duration(min(e.samples, window))
	switch {
	case cost == noCost:
	case e.cost == 0:
		e.cost = float64(cost)
	default:
		e.cost += (float64(cost) - e.cost) / window
	}
}

// duration returns how long a request of t is likely to run.
func (p *Pool) duration(t *tenant) time.Duration {
	switch {
	case t.estimate.samples > 0:
		return t.estimate.duration
	case p.overall.samples > 0:
		return max(t.estimate.duration, p.overall.duration)
	default:
		return max(t.estimate.duration, firstGuess)
	}
}

// cost returns what a request of t is likely to cost.
func (p *Pool) cost(t *tenant) int64 {
	switch {
	case !p.ownUnits:
		return timeCost(p.duration(t))
	case t.estimate.cost > 0:
		return max(int64(t.estimate.cost), 1)
	default:
		return max(int64(p.overall.cost), 1)
	}
}

func timeCost(d time.Duration) int64 { return max(int64(d/costUnit), 1) }

// revise raises t's estimate if its running requests have clearly outlasted it, and reports whether it did.
func (p *Pool) revise(t *tenant) bool {
	if t.held == 0 {
		return false
	}
	meanAge, expected := (time.Duration(t.held)*p.now-t.seatedSum)/time.Duration(t.held), t.estimate.duration
	if meanAge <= expected+expected/8 {
		return false
	}
	t.estimate.duration = meanAge
	return true
}

// settle counts the cost of a request that has ended. The next prepay charges it.
func (p *Pool) settle(t *tenant, took time.Duration, cost int64) {
	if cost != noCost && !p.ownUnits {
		p.useOwnUnits()
	}
	t.estimate.add(took, cost)
	p.overall.add(took, cost)
	switch {
	case !p.ownUnits:
		t.prepaid -= timeCost(took)
	case cost == noCost:
		t.prepaid -= p.cost(t)
	default:
		t.prepaid -= cost
	}
}

// useOwnUnits cancels all debts, which are in seat time, when a caller first reports a cost.
func (p *Pool) useOwnUnits() {
	p.ownUnits, p.scale = true, 0
	for t := range p.tenants.all {
		p.turns.Bound(&t.node, fair.MaxCost, 0)
		t.prepaid = 0
	}
}

// prepay charges or refunds t, so that it has paid in advance for the given number of requests.
func (p *Pool) prepay(t *tenant, requests int) {
	want := int64(min(float64(requests)*float64(p.cost(t)), maxPrepaid))
	due := want - t.prepaid
	if scale := scaleFor(max(want, due)); scale > p.scale {
		p.setScale(scale)
	}
	due = -(-due >> p.scale) // in the scheduler's units, rounded up
	if due < 0 {
		// The scheduler keeps no credit, so what it cannot refund stays prepaid.
		due = max(due, min(p.turns.Balance(&t.node), 0))
	}
	if due != 0 {
		p.turns.Charge(&t.node, due)
	}
	t.prepaid += due << p.scale
}

// resume resets the prepayment of a tenant that has been idle for longer than one of its requests takes, so that it
// starts from the present. A tenant that returns sooner, such as a client that sends one request after another, keeps
// its turn.
func (p *Pool) resume(t *tenant) {
	if p.now-t.updated > p.duration(t) {
		p.prepay(t, 0)
		t.prepaid = 0
	}
}
