package red

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/algorithm/early"
)

// precedence is a drop precedence of RFC 2597.
type precedence uint8

const (
	low precedence = iota
	medium
	high
	precedences
)

func precedenceOf(tos qdisc.TOS) precedence {
	// The codepoint AFxy is 8x+2y, for the classes x from 1 to 4.
	dscp := tos.DSCP()
	switch class, rest := dscp/8, dscp%8; {
	case class > 4, class > 0 && rest == 2:
		return low
	case class > 0 && rest == 4:
		return medium
	default:
		return high
	}
}

// inner is RIO's view of the queue for the low and the medium precedence: the packets of that precedence or a
// lower one. The high precedence sees the whole queue.
type inner struct {
	backlogs [high]int64
	averages [high]early.Average
}

func (in *inner) add(tos qdisc.TOS, amount int64) {
	for p := precedenceOf(tos); p < high; p++ {
		in.backlogs[p] += amount
	}
}

// sample updates the averages for an arrival, and returns the one that its precedence is judged by.
func (in *inner) sample(p precedence, whole float64) float64 {
	return [precedences]float64{
		low:    in.averages[low].Sample(in.backlogs[low]),
		medium: in.averages[medium].Sample(in.backlogs[medium]),
		high:   whole,
	}[p]
}

func (in *inner) decay(packets float64) {
	in.averages[low].Decay(packets)
	in.averages[medium].Decay(packets)
}
