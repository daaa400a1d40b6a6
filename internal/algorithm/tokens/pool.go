// Package tokens is the pool of token buckets that SFED and FABA share, from Kamra, Saran, Sen and Shorey,
// "Fair adaptive bandwidth allocation: a rate control based active queue management discipline".
//
// Every token is in a bucket, spare, or held by a queued packet, and they always add up to the same
// total. The disciplines differ in how they trim buckets and hand out the spare tokens.
package tokens

import (
	"fmt"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/algorithm/tree"
	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/storage/buffer"
	"github.com/qdisc/qdisc/internal/storage/flowtable"
	"github.com/qdisc/qdisc/internal/storage/ledger"
	"github.com/qdisc/qdisc/internal/storage/subset"
)

// Flow identifies the bucket that a packet takes its tokens from.
type Flow struct {
	Key    uint64
	Leaf   int32 // in the weight tree; tree.Root if there is none
	Weight int32
}

type bucket struct {
	tokens       int64 // x_j; negative is a debt
	leaf, weight int32
	prev, next   flowtable.ID // in the round
}

// Pool holds the buckets of one queue.
type Pool struct {
	params Params
	ecn    bool
	queue  *ledger.Ledger
	random random.Source

	scale  int64
	total  int64 // T
	spare  int64 // σ; negative while new buckets have yet to be paid for
	queued int64
	visits uint64

	buckets flowtable.Table[bucket]
	inUse   subset.Set[flowtable.ID]
	turn    flowtable.ID // the next bucket in the round
	shares  shares
}

// NewPool returns the pool for a queue, given checked parameters. Without a weight tree, classes is nil.
func NewPool(queue *ledger.Ledger, params Params, maxFlows int, ecn bool, classes *tree.Tree, source random.Source) *Pool {
	scale := Scale(queue.ByteMode())
	total := int64(params.TokenRatio * float64(queue.Capacity()*scale))
	buckets := flowtable.New[bucket](maxFlows, source.Mixer())
	return &Pool{
		params: params, ecn: ecn, queue: queue, random: source,
		scale: scale, total: total, spare: total,
		buckets: buckets, inUse: subset.New[flowtable.ID](maxFlows), shares: newShares(classes),
	}
}

// Len returns N, the number of buckets.
func (p *Pool) Len() int { return p.inUse.Len() }

// Spare returns σ.
func (p *Pool) Spare() int64 { return p.spare }

// Queued returns the tokens that queued packets hold.
func (p *Pool) Queued() int64 { return p.queued }

// Visits returns how often Give has been called: the paper's measure of the work done for departures.
func (p *Pool) Visits() uint64 { return p.visits }

// Share returns the fraction of the link, and of all tokens, that a bucket is entitled to.
func (p *Pool) Share(id flowtable.ID) float64 {
	b := p.buckets.At(id)
	return p.shares.of(b.leaf, b.weight)
}

// height is L_N, or with weights L_i.
func (p *Pool) height(id flowtable.ID) int64 { return max(int64(p.Share(id)*float64(p.total)), 1) }

// fill is x_j / L_N.
func (p *Pool) fill(id flowtable.ID) float64 {
	return float64(p.buckets.At(id).tokens) / float64(p.height(id))
}

// Open returns a flow's bucket. If there is none it creates a full one, paid for from the spare tokens.
func (p *Pool) Open(flow Flow) (id flowtable.ID, created bool) {
	if id = p.buckets.Find(flow.Key); id != flowtable.None {
		if b := p.buckets.At(id); b.weight != flow.Weight {
			p.shares.add(b.leaf, flow.Weight-b.weight)
			b.weight = flow.Weight
		}
		return id, false
	}
	if p.buckets.Full() {
		// Evict the fullest of a few buckets, so that churn does not wipe a flooder's record.
		p.remove(p.inUse.Best(p.random.IntN(p.Len()), p.fill))
	}
	id = p.buckets.Add(flow.Key)
	p.inUse.Add(id)
	p.shares.add(flow.Leaf, flow.Weight)
	b := p.buckets.At(id)
	b.leaf, b.weight = flow.Leaf, flow.Weight
	p.joinRound(id)
	p.move(b, p.height(id))
	p.queue.SetFlows(p.Len())
	return id, true
}

// Trim takes from a bucket what it holds above its height.
func (p *Pool) Trim(id flowtable.ID) {
	b := p.buckets.At(id)
	p.move(b, min(p.height(id)-b.tokens, 0))
}

// TrimAll trims every bucket, in O(N).
func (p *Pool) TrimAll() {
	for i := range p.Len() {
		p.Trim(p.inUse.At(i))
	}
}

// Admit judges a packet that fits the queue by the fill of its bucket, and if it accepts it, takes its tokens.
// A bucket with any tokens at all may run a debt, or else one smaller than a packet would pass nothing.
func (p *Pool) Admit(id flowtable.ID, meta qdisc.Meta) qdisc.Verdict {
	b, verdict := p.buckets.At(id), qdisc.Queued
	if p.queue.Len() >= almostEmpty {
		fill := min(p.fill(id), 1)
		if p.queue.ByteMode() {
			// If the slots will run out before the bytes, only the top of each bucket can be used.
			fill = 1 - (1-fill)*float64(p.queue.Capacity())/p.queue.Room()
		}
		if fill <= 0 {
			return qdisc.OverShare
		}
		if p.random.Chance(p.params.dropChance(fill)) {
			verdict = buffer.Signal(p.ecn, meta.TOS)
		}
	}
	if verdict.Accepted() {
		cost := p.queue.Cost(meta.Size) * p.scale
		p.queued += cost
		if b.tokens > 0 {
			b.tokens -= cost
		} else {
			p.spare -= cost // the link had nothing else to do, so this adds nothing to the flow's debt
		}
	}
	return verdict
}

// Release makes the tokens of a packet that has left the queue spare, and returns their number.
func (p *Pool) Release(size int) int64 {
	cost := p.queue.Cost(size) * p.scale
	p.queued -= cost
	p.spare += cost
	return cost
}

// Give moves spare tokens to a bucket, or back if amount is negative. A bucket that overflows is deleted:
// its flow is no longer active.
func (p *Pool) Give(id flowtable.ID, amount int64) {
	p.visits++
	b := p.buckets.At(id)
	if p.move(b, amount); b.tokens > p.height(id) {
		p.remove(id)
		p.queue.SetFlows(p.Len())
	}
}

// Random returns any bucket with equal chance. There must be one.
func (p *Pool) Random() flowtable.ID { return p.inUse.At(p.random.IntN(p.Len())) }

// Next returns the buckets in turn. There must be one.
func (p *Pool) Next() flowtable.ID {
	id := p.turn
	p.turn = p.buckets.At(id).next
	return id
}

func (p *Pool) move(b *bucket, amount int64) {
	b.tokens += amount
	p.spare -= amount
}

// joinRound puts a new bucket last in the round. The round is a list, since the order of inUse shifts with
// every removal, and turns taken in that order are unfair among many flows.
func (p *Pool) joinRound(id flowtable.ID) {
	b := p.buckets.At(id)
	if p.Len() == 1 {
		p.turn, b.prev, b.next = id, id, id
		return
	}
	first := p.buckets.At(p.turn)
	b.prev, b.next = first.prev, p.turn
	p.buckets.At(first.prev).next, first.prev = id, id
}

func (p *Pool) remove(id flowtable.ID) {
	b := p.buckets.At(id)
	p.move(b, -b.tokens)
	p.shares.add(b.leaf, -b.weight)
	if p.turn == id {
		p.turn = b.next
	}
	p.buckets.At(b.prev).next, p.buckets.At(b.next).prev = b.next, b.prev
	p.inUse.Remove(id)
	p.buckets.Remove(id)
}

// Audit checks, in O(N), that Σ buckets + σ + backlog = T, given the Cost of the packets held.
func (p *Pool) Audit(backlog int64) error {
	var inBuckets int64
	for i := range p.Len() {
		inBuckets += p.buckets.At(p.inUse.At(i)).tokens
	}
	if backlog *= p.scale; inBuckets+p.spare+backlog != p.total || backlog != p.queued {
		return fmt.Errorf("tokens: %d in buckets, %d spare and %d queued (counted as %d), want %d in all",
			inBuckets, p.spare, backlog, p.queued, p.total)
	}
	return nil
}
