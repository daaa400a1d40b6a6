package tokens

import "github.com/qdisc/qdisc"

// maxVisits caps the buckets that one departure visits. What is not handed out stays spare.
const maxVisits = 16

// FABA is section 4.2 of the paper, with the weights of section 6. It is here, and not in package faba,
// so that the experiments can count its Visits.
type FABA struct{ *Pool }

// Arrive judges a packet that fits the queue.
func (p FABA) Arrive(flow Flow, meta qdisc.Meta) qdisc.Verdict {
	id, _ := p.Open(flow)
	p.Trim(id)
	return p.Admit(id, meta)
}

// Depart hands out the token of a packet that has left: to β random buckets if σ is positive, and
// otherwise it takes from them.
func (p FABA) Depart(size int) {
	token := p.Release(size)
	beta := min(max(p.Spare(), -p.Spare())/(p.Queued()+token)+1, maxVisits)
	for ; beta > 0 && p.Len() > 0 && p.Spare() != 0; beta-- {
		// Every bucket is as likely as any other, so the amount carries the weight. It is one token on average.
		id := p.Random()
		amount := int64(float64(token)*p.Share(id)*float64(p.Len()) + 0.5)
		if p.Spare() < 0 {
			amount = -amount
		}
		p.Give(id, amount)
	}
}
