package survey

import "math"

// ideal is what max-min fairness gives to each of a case's Senders, all together.
type ideal struct {
	due []float64 // bits a second, averaged over the link's rates

	// light marks the lasting flows that offer at most half of a fair share at any of the link's rates, in
	// bursts that fill at most half of the buffer.
	light []bool
}

// newIdeal shares the link in bytes, or else in packets.
//
// It departs from max-min fairness for a flood of short-lived flows, which could claim the whole link since
// each of them sends little. All churn together is due half of the link, and whatever the others leave.
func newIdeal(c Case, inBytes bool) ideal {
	id := ideal{make([]float64, len(c.Senders)), make([]bool, len(c.Senders))}
	for i, rate := range c.rates() {
		due, level := share(c.Senders, float64(rate), inBytes)
		for j, s := range c.Senders {
			id.due[j] += due[j] / float64(len(c.rates()))
			if i == 0 {
				smooth := s.Kind == Steady || s.Kind == Bursts && s.Packets <= c.Limit/2
				id.light[j] = smooth && float64(s.Rate) <= level*s.weight(inBytes)/2
			}
		}
	}
	return id
}

// weight is what one flow gets beside a flow of weight 1, in bits.
func (s Senders) weight(inBytes bool) float64 {
	if inBytes {
		return 1
	}
	return float64(s.Size)
}

// offer is what all the senders would send, in bits a second.
func (s Senders) offer() float64 {
	if s.Kind == TCP {
		return math.Inf(1)
	}
	return float64(s.Rate) * float64(s.Count)
}

// share returns each one's due on a link of one rate, and the due of a lasting flow of weight 1 that wants more.
func share(all []Senders, link float64, inBytes bool) (due []float64, level float64) {
	var churn, lasting float64
	for _, s := range all {
		if s.Kind == Churn {
			churn += s.offer()
		} else {
			lasting += s.offer()
		}
	}
	forChurn := min(churn, max(link/2, link-lasting))

	// Raise the level until the lasting flows fill the rest.
	due = make([]float64, len(all))
	low, high := 0.0, link
	for range 60 {
		level = (low + high) / 2
		sum := 0.0
		for i, s := range all {
			if s.Kind == Churn {
				due[i] = forChurn * s.offer() / churn
			} else {
				due[i] = min(s.offer(), level*s.weight(inBytes)*float64(s.Count*max(s.Flows, 1)))
			}
			sum += due[i]
		}
		if sum < link*(1+1e-9) {
			low = level
		} else {
			high = level
		}
	}
	return due, level
}
