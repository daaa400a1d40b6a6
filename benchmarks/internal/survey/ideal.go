package survey

import "math"

// ideal is what max-min fairness gives to each of a case's Senders, all together.
type ideal struct {
	due []float64 // bits a second, averaged over the link's rates

	// light marks the lasting flows that offer at most half of a fair share, at any of the link's rates.
	light []bool
}

// newIdeal shares the link in bytes, or else in packets.
//
// A crowd is its many light flows. Max-min fairness would give a flood of short-lived flows the whole link,
// since each of them sends little, so here all churn together is due half of it, and whatever the others leave.
// A crowd that does not fit beside the other flows' half has the same due.
func newIdeal(c Case, inBytes bool) ideal {
	id := ideal{make([]float64, len(c.Senders)), make([]bool, len(c.Senders))}
	for i, rate := range c.rates() {
		due, level := share(c.Senders, float64(rate), inBytes)
		for j, s := range c.Senders {
			id.due[j] += due[j] / float64(len(c.rates()))
			if i == 0 {
				id.light[j] = (s.Kind == Steady || s.Kind == Bursts) && float64(s.Rate) <= level*s.weight(inBytes)/2
			}
		}
	}
	return id
}

func (s Senders) weight(inBytes bool) float64 {
	if inBytes {
		return 1
	}
	return float64(s.Size)
}

func (s Senders) fleeting() bool { return s.Kind == Churn || s.Kind == Crowd }

// offer is what all the senders would send, in bits a second.
func (s Senders) offer() float64 {
	if s.Kind == TCP {
		return math.Inf(1)
	}
	return float64(s.Rate) * float64(s.Count)
}

// share returns each one's due on a link of one rate, and the due of a lasting flow of weight 1 that wants more.
func share(all []Senders, link float64, inBytes bool) (due []float64, level float64) {
	var fleeting, lasting float64
	for _, s := range all {
		if s.fleeting() {
			fleeting += s.offer()
		} else {
			lasting += s.offer()
		}
	}
	const crowdFits = 0.8 // of the link
	forFleeting := fleeting
	if fleeting > crowdFits*link {
		forFleeting = min(fleeting, max(link/2, link-lasting))
	}

	// Raise the level until the lasting flows fill the rest.
	due = make([]float64, len(all))
	low, high := 0.0, link
	for range 60 {
		level = (low + high) / 2
		sum := forFleeting
		for i, s := range all {
			if s.fleeting() {
				due[i] = forFleeting * s.offer() / fleeting
				continue
			}
			due[i] = min(s.offer(), level*s.weight(inBytes)*float64(s.Count))
			sum += due[i]
		}
		if sum < link {
			low = level
		} else {
			high = level
		}
	}
	return due, level
}
