package speed

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/tenants"
)

// tenantsCase is a load for package tenants.
type tenantsCase struct {
	name  string
	flows uint64 // of each tenant
	depth int    // packets held for each tenant, on average

	// A closed loop replaces each packet that leaves with one of the same tenant, so every tenant is always busy.
	// Otherwise packets go to tenants at random, and each tenant keeps running empty.
	closed bool

	weights  bool // from 1 to 8
	ceilings bool // every tenant waits for its ceiling after every packet
	overload bool // two offers for each dequeue
}

func tenantsCases() []tenantsCase {
	return []tenantsCase{
		{name: "busy", flows: 1, depth: 4, closed: true},
		{name: "busy-weights", flows: 1, depth: 4, closed: true, weights: true},
		{name: "busy-ceilings", flows: 1, depth: 4, closed: true, ceilings: true},
		{name: "busy-4flows", flows: 4, depth: 4, closed: true},
		{name: "random", flows: 1, depth: 1},
		{name: "random-4flows", flows: 4, depth: 1},
		{name: "overload", flows: 4, depth: 10, overload: true},
	}
}

// tenantsLoop runs a case on fake time, at 10 ns a packet unless ceilings slow it down.
type tenantsLoop struct {
	tenantsCase
	q    *tenants.Queue[*int]
	load *load
	now  time.Duration
}

func newTenantsLoop(tb testing.TB, c tenantsCase, n int) *tenantsLoop {
	tb.Helper()
	l := &tenantsLoop{tenantsCase: c, load: newLoad(scenario{flows: uint64(n), overloaded: c.overload})}
	cfg := tenants.Config{Limit: 10 * n, MaxTenants: n, Seed: 1, Interval: time.Hour, Clock: func() time.Duration { return l.now }}
	var err error
	l.q, err = tenants.New[*int](cfg)
	require.NoError(tb, err)
	for class := range uint32(n) {
		var plan tenants.Plan
		if c.weights {
			plan.Weight = 1 + int(class%8)
		}
		if c.ceilings {
			plan.Max = qdisc.Mbit
		}
		require.NoError(tb, l.q.SetPlan(class, plan))
		for range c.depth {
			meta := l.next()
			meta.Class = class
			l.q.Enqueue(nil, meta)
		}
	}
	for range 40 * n / batch {
		l.pass(nil)
	}
	return l
}

// next returns a packet of a random tenant and flow.
func (l *tenantsLoop) next() qdisc.Meta {
	meta := l.load.next()
	meta.Class, meta.Flow = uint32(meta.Flow), l.load.state>>16&(l.flows-1)
	return meta
}

// pass moves one batch, and pays for one reading of the system's clock.
func (l *tenantsLoop) pass(item *int) {
	l.load.clock.Tick()
	l.now += batch * 10
	if !l.closed {
		for i := range batch {
			if l.q.Enqueue(item, l.next()); l.load.sends(i) {
				l.q.Dequeue()
			}
		}
		return
	}
	for range batch {
		_, sent, ok := l.q.Dequeue()
		for ; !ok; _, sent, ok = l.q.Dequeue() {
			l.now += l.q.RetryAfter()
		}
		meta := l.next()
		meta.Class = sent.Class
		l.q.Enqueue(item, meta)
	}
}

func BenchmarkTenants(b *testing.B) {
	b.Run("case=tenants/queue=channel", func(b *testing.B) { measure(b, "channel", scenario{flows: 100}, new(int)) })
	for _, n := range []int{100, 10_000} {
		for _, c := range tenantsCases() {
			var l *tenantsLoop
			b.Run(fmt.Sprintf("case=tenants/queue=%d-%s", n, c.name), func(b *testing.B) {
				if l == nil {
					l = newTenantsLoop(b, c, n)
				}
				item := new(int)
				b.ReportAllocs()
				b.ResetTimer()
				for offers := 0; offers < b.N; offers += batch {
					l.pass(item)
				}
			})
		}
	}
}

func TestTenantsLoadsPassPackets(t *testing.T) {
	const runs, batches = 2, 20
	for _, c := range tenantsCases() {
		l := newTenantsLoop(t, c, 100)
		before := l.q.Stats().Dequeued.Packets
		assert.Zero(t, testing.AllocsPerRun(runs, func() {
			for range batches {
				l.pass(nil)
			}
		}), c.name)
		want := scenario{overloaded: c.overload}.carried() * (runs + 1) * batches * batch
		assert.Equal(t, uint64(want), l.q.Stats().Dequeued.Packets-before, c.name)
	}
}
