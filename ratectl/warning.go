package ratectl

import "github.com/qdisc/qdisc/internal/base/fastfloat"

const (
	firstWarning = 0.7  // the fraction of the allowance that is left at the first warning
	nextWarning  = 0.8  // each later warning comes when the remainder has shrunk by this factor
	lastWarning  = 0.03 // below this the class is at its bound, and loses packets anyway
)

// warning picks the packets to drop or mark early, as a class approaches its share or ceiling.
//
// It signals when the class's remaining allowance shrinks, and not while it is merely low. TCP takes a round trip to
// respond, and the allowance recovers slowly after that. A drop probability that stayed high all that time would halt
// every sender of the class at once.
type warning struct{ below float64 }

// due reports whether to signal now. room is the fraction of the allowance that is left, from 1 down to 0.
func (w *warning) due(room float64) bool {
	if room < w.below && room > lastWarning {
		w.below = room * nextWarning
		return true
	}
	w.below = fastfloat.Max(w.below, fastfloat.Min(firstWarning, room*nextWarning))
	return false
}
