package sim

import (
	"cmp"
	"math"
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/random"
)

// flow is what every source has: a way into the network, random numbers and accounts.
type flow struct {
	Flow
	net    *network
	index  int32
	number uint64 // Meta.Flow, for a source with one connection
	rand   random.Source

	tally       flowTally
	sinceSample int
	series      []float64
}

type flowTally struct {
	sent, lost, delivered, fresh, marked int
	timeouts, transfers                  int
	maxWait, transferTime                time.Duration
	waits                                histogram
}

func newFlow(n *network, index int, cfg Flow, seed uint64) *flow {
	f := &flow{Flow: cfg, net: n, index: int32(index), number: cmp.Or(cfg.ID, uint64(index)+1), rand: random.New(seed)}
	n.at(f.Start+f.uniform(f.Stagger), func() { f.Source.start(f) })
	return f
}

func (f *flow) stopped() bool { return f.net.now >= f.Stop }

// freshNumber returns the Meta.Flow for a new connection: one never used, unless the scenario has fixed it.
func (f *flow) freshNumber() uint64 {
	f.net.lastID++
	return cmp.Or(f.ID, f.net.lastID)
}

func (f *flow) send(p Packet, number uint64, tos qdisc.TOS) {
	if f.stopped() {
		return
	}
	f.tally.sent++
	p.flow, p.sent = f.index, f.net.now
	f.forward(p, qdisc.Meta{Flow: number, Size: f.Size, Class: f.Class, TOS: tos})
}

// forward hands a packet to its next link, or to the receiver.
func (f *flow) forward(p Packet, meta qdisc.Meta) {
	if int(p.hop) < len(f.Path) {
		f.net.links[f.Path[p.hop]].arrive(p, meta)
		return
	}
	f.tally.delivered++
	f.tally.waits.add(p.waited)
	f.tally.maxWait = max(f.tally.maxWait, p.waited)
	marked := meta.TOS.ECN() == qdisc.CE
	if marked {
		f.tally.marked++
	}
	if p.to == nil || p.to.receive(p, marked) {
		f.tally.fresh++
		f.sinceSample++
	}
}

func (f *flow) uniform(limit time.Duration) time.Duration {
	return time.Duration(f.rand.Float64() * float64(limit))
}

func (f *flow) exponential(mean time.Duration) time.Duration {
	return time.Duration(-math.Log(1-f.rand.Float64()) * float64(mean))
}

// mbit returns the rate, in Mbit/s, of so many of the flow's packets in a span of time.
func (f *flow) mbit(packets int, span time.Duration) float64 {
	return float64(packets) * float64(f.Size) * 8e-6 / span.Seconds()
}

func (f *flow) result(span time.Duration) FlowResult {
	t := &f.tally
	return FlowResult{
		Flow:         f.Flow,
		Goodput:      f.mbit(t.fresh, span),
		Offered:      f.mbit(t.sent, span),
		Sent:         t.sent,
		Lost:         t.lost,
		Delivered:    t.delivered,
		Marked:       t.marked,
		Timeouts:     t.timeouts,
		MeanDelay:    t.waits.mean(),
		P99Delay:     t.waits.quantile(0.99),
		MaxDelay:     t.maxWait,
		Transfers:    t.transfers,
		TransferTime: t.transferTime / time.Duration(max(1, t.transfers)),
		Series:       f.series,
	}
}
