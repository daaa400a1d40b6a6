package faba

import (
	"math"

	"github.com/qdisc/qdisc/internal/algorithm/tokens"
	"github.com/qdisc/qdisc/internal/base/fastfloat"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

// backlog measures the queue in tokens, and holds the lengths that it is compared with.
type backlog struct {
	queue *ledger.Ledger
	scale int64 // tokens to the queue's unit, which is a packet or a byte

	// Unless the link has a Framing, a packet's cost is its size times perByte, but at least least.
	perByte, least int64
	framed         bool

	short   threshold // up to here the link keeps up, and no tokens need be taken
	idle    threshold // up to here nothing is dropped
	long    threshold // above this, floods lose what they have saved
	crowded threshold // above this, all buckets shrink

	// In tokens:
	packet float64 // the mean of the packets queued
	aim    float64 // the backlog to steer for
	sizes
}

// threshold is a length of the queue, in a form that is quick to compare with.
type threshold struct {
	packets int
	bytes   int64
}

func newBacklog(queue *ledger.Ledger) backlog {
	b := backlog{queue: queue, scale: tokens.Scale(queue.ByteMode())}
	if b.least = b.framedCost(0); queue.ByteMode() {
		b.perByte = b.scale
	}
	b.packet = float64(b.cost(fullPacket))
	b.crowded = b.threshold(crowdedShare*float64(queue.Capacity()*b.scale), crowdedShare)
	return b
}

// threshold returns the length at which the queue holds so many tokens, or in byte mode that share of Limit.
func (b *backlog) threshold(tokens, share float64) threshold {
	units := int64(tokens / float64(b.scale))
	if !b.queue.ByteMode() {
		return threshold{int(units), math.MaxInt64}
	}
	return threshold{int(min(int64(share*float64(b.queue.Limit())), units/ledger.MinCost)), units}
}

func (b *backlog) above(t threshold) bool {
	return b.queue.Len() > t.packets || b.queue.WireBytes() > t.bytes
}

// resize sets the lengths and the sizes for a number of active flows, and for the tokens that Target stands for.
// With churn, first packets are flooding the link.
func (b *backlog) resize(flows int, target float64, express, churn bool) {
	queued := float64(b.queued())
	if n := b.queue.Len(); n > 0 {
		b.packet = queued / float64(n)
	}
	unnoticed := 0.0 // a backlog that light flows need not pass, since it adds little to their delay
	if !math.IsInf(target, 1) {
		unnoticed = idleShare / 2 * target
	}
	target = fastfloat.Max(target, 2*b.packet) // a slow link needs two packets to stay busy
	b.room = b.queue.Room() * float64(b.scale)
	usual, each := aimShare*b.room, 1/float64(max(flows, 1))
	b.aim = fastfloat.Min(usual*(1+each), target)
	if churn { // such a flood keeps the link busy, and a backlog would only slow TCP down
		b.aim = fastfloat.Min(usual/2, target)
	}
	b.depth = depthAims * fastfloat.Min(usual, target)

	// As the queue grows, flows may save less and new ones get less credit, since many could spend it at once.
	b.savings = fastfloat.Max(fastfloat.Min(b.aim+burstShare*b.depth, crowdedShare*b.room)-queued, 0)
	b.credit = fastfloat.Min(fastfloat.Max(b.aim, usual)/(queued+1), 1)
	b.credit *= b.credit

	b.idle = b.threshold(idleShare*b.aim, idleShare*aimShare)
	if b.short = b.idle; express && unnoticed < idleShare*b.aim {
		b.short = b.threshold(unnoticed, idleShare*aimShare)
	}

	// Pulses of twice the aim wait the aim on average. Among very few flows they may be longer, to use the link.
	long := b.threshold(fastfloat.Max(2*b.aim, burstShare*b.depth*each), crowdedShare)
	b.long = threshold{min(long.packets, b.crowded.packets), min(long.bytes, b.crowded.bytes)}
}

// cost returns the tokens that a packet carries.
func (b *backlog) cost(size int) int64 {
	if b.framed {
		return b.framedCost(size)
	}
	return b.plainCost(size)
}

// plainCost is cost for a link without a Framing.
func (b *backlog) plainCost(size int) int64 { return max(int64(size)*b.perByte, b.least) }

//go:noinline
func (b *backlog) framedCost(size int) int64 { return b.queue.Cost(size) * b.scale }

// packets returns how many packets of the mean size some tokens are worth.
func (b *backlog) packets(tokens int64) int64 { return int64(float64(tokens) / b.packet) }

// queued returns the tokens that ride on queued packets.
func (b *backlog) queued() int64 { return b.queue.Load() * b.scale }

// crowding rises from 0 to 1 as a crowded queue fills up.
func (b *backlog) crowding() float64 {
	q := b.queue
	full := fastfloat.Max(float64(q.Load())/float64(q.Capacity()), float64(q.Len())/float64(q.Limit()))
	return fastfloat.Min((full-crowdedShare)/(1-crowdedShare), 1)
}

// squeeze returns how many tokens a bucket of some height may lack. As a crowded queue fills up, that falls
// from the height to nothing, so that the last slots are left to the flows that have sent least.
func (b *backlog) squeeze(height int64) int64 {
	if !b.above(b.crowded) {
		return math.MaxInt64
	}
	part := 1 - b.crowding()
	if part < 0.5 { // even from a lone flow, whose bucket is many buffers deep
		height = min(height, int64(2*b.room))
	}
	return 1 + int64(part*float64(height))
}
