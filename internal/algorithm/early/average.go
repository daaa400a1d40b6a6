// Package early is random early detection, as packages red, fred and choke share it: the average queue, its
// decay while the link is idle, and the draw that picks packets to drop or mark.
package early

import "math"

// tiny is added to every sample. It keeps an average that decays out of the denormal numbers, on which
// arithmetic is many times slower.
const tiny = 0x1p-100

// Average is an exponentially weighted moving average of a queue's length.
type Average struct{ value, weight, keep float64 }

// NewAverage returns an average of 0 that gives each sample a weight from 0 to 1.
func NewAverage(weight float64) Average { return Average{weight: weight, keep: 1 - weight} }

// Value returns the average.
func (a *Average) Value() float64 { return a.value }

// Sample adds one reading of the queue's length, and returns the new average.
func (a *Average) Sample(backlog int64) float64 {
	// The conversions forbid fused multiply-adds, so that a seed gives the same decisions on every processor.
	a.value = float64(a.keep*a.value) + (float64(a.weight*float64(backlog)) + tiny)
	return a.value
}

// Decay adds the given number of readings of an empty queue.
func (a *Average) Decay(samples float64) {
	if samples > 0 {
		a.value *= math.Pow(a.keep, samples)
	}
}
