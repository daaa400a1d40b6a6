package stream

import (
	"time"

	"github.com/qdisc/qdisc"
)

// A quantum is the most bytes that one turn carries. Its size is a trade-off: each turn costs a system call and at
// least one packet, but other senders wait for as long as it takes at the link's rate.
const (
	linkTurn    = time.Millisecond
	ceilingTurn = 4 * time.Millisecond  // longer, since only the user's own bulk connections wait for it
	slowTurn    = 25 * time.Millisecond // the longest that a turn is stretched to fill a segment

	segment    = 1400 // bytes that fit in one TCP segment on most paths
	minQuantum = 64
	maxQuantum = 256 << 10
)

// quantumFor returns what a rate sends in turn, rounded down to whole segments. A rate of 0 has no limit.
func quantumFor(rate qdisc.Rate, turn time.Duration) int {
	switch n := bytesIn(turn, rate); {
	case rate == 0 || n >= maxQuantum:
		return maxQuantum
	case n >= segment:
		return int(n - n%segment)
	default:
		return int(max(min(bytesIn(slowTurn, rate), segment), minQuantum))
	}
}

// bytesIn returns what a rate sends in d, which divides a second.
func bytesIn(d time.Duration, rate qdisc.Rate) int64 { return int64(rate) / 8 / int64(time.Second/d) }

// maxDebt is the most that is owed in normal running: a turn, the overdraft, and a turn's lead.
func maxDebt(quantum int) int64 { return (2 + sparseOverdraft) * int64(quantum) }

// quantumOf returns the most that one of the user's turns carries.
func (l *Link) quantumOf(u *user) int { return min(l.quantum, int(u.quantum)) }
