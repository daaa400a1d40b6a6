package conformance

import "github.com/qdisc/qdisc"

// MaxMinRates returns the rates, in bits a second, that n senders should get from a link. rateAt gives sender i's rate
// at a common fair level, and must not fall as the level rises. Bisection finds the level that fills the link.
func MaxMinRates(link qdisc.Rate, n int, rateAt func(i int, level float64) float64) []float64 {
	rates := make([]float64, n)
	low, high := 0.0, float64(link)
	for range 60 {
		level, sum := (low+high)/2, 0.0
		for i := range rates {
			rates[i] = rateAt(i, level)
			sum += rates[i]
		}
		if sum > float64(link) {
			high = level
		} else {
			low = level
		}
	}
	return rates
}
