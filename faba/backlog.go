package faba

import (
	"math"

	"github.com/qdisc/qdisc/internal/ledger"
	"github.com/qdisc/qdisc/internal/tokens"
)

// Shares of the buffer, or of the backlog that the default algorithm aims for. docs/faba.md says what each trades.
const (
	calmShare    = 0.125    // of the buffer: a queue below this, and below half of Target, may be calm
	aimShare     = 0.25     // of the buffer: the backlog to steer for among many flows, and twice that for one
	crowdedShare = 0.75     // of the buffer: from this backlog on, buckets shrink to nothing
	idleShare    = 0.12     // of the aim: up to this backlog nothing is dropped
	roundShare   = 1.0 / 32 // of the aim: tokens are handed out once this many have come back

	depthBuffers = 8  // the heights of all buckets add up to this many buffers,
	depthTargets = 32 // or to this many times the backlog that Target stands for, if that is less
)

// backlog measures the queue in tokens, and holds the marks that it is compared with.
type backlog struct {
	queue *ledger.Ledger
	scale int64 // tokens to the queue's unit

	calmPackets int
	calmBytes   int64

	room, aim, depth float64
	idle, round      int64

	crowdedTokens  int64
	crowdedPackets int
}

func newBacklog(queue *ledger.Ledger) backlog {
	scale := tokens.Scale(queue.ByteMode())
	return backlog{
		queue: queue, scale: scale,
		crowdedTokens:  int64(crowdedShare * float64(queue.Capacity()*scale)),
		crowdedPackets: int(crowdedShare * float64(queue.Limit())),
	}
}

// resize sets the marks for a number of active flows, and for the tokens that Target stands for. A queue cannot
// be calm while it withholds tokens.
func (b *backlog) resize(flows int, target float64, withholding bool) {
	b.room = b.queue.Room() * float64(b.scale)
	b.aim = min(aimShare*b.room*(1+1/float64(max(flows, 1))), target)
	b.depth = min(depthBuffers*b.room, depthTargets*target)
	b.idle, b.round = int64(idleShare*b.aim), int64(roundShare*b.aim)
	if withholding {
		b.calmPackets = 0
		return
	}
	calm := min(calmShare*b.room, target/2) / float64(b.scale)
	if b.queue.ByteMode() {
		b.calmPackets, b.calmBytes = int(calmShare*float64(b.queue.Limit())), int64(calm)
	} else {
		b.calmPackets, b.calmBytes = int(calm), math.MaxInt64
	}
}

// cost returns the tokens that a packet carries.
func (b *backlog) cost(size int) int64 { return b.queue.Cost(size) * b.scale }

// queued returns the tokens that ride on queued packets.
func (b *backlog) queued() int64 { return b.queue.Load() * b.scale }

// calm reports that the link keeps up, even with one more packet, so that there is nothing to share. Such a
// packet fits.
func (b *backlog) calm(size int) bool {
	return b.queue.Len() < b.calmPackets && max(b.queue.Bytes(), b.queue.WireBytes())+int64(size) < b.calmBytes
}

func (b *backlog) crowded(queued int64) bool {
	return queued > b.crowdedTokens || b.queue.Len() > b.crowdedPackets
}

// crowding rises from 0 to just under 1 as a crowded queue fills up.
func (b *backlog) crowding() float64 {
	q := b.queue
	full := max(float64(q.Load())/float64(q.Capacity()), float64(q.Len())/float64(q.Limit()))
	return min(max(full-crowdedShare, 0)/(1-crowdedShare), 1-1e-6)
}
