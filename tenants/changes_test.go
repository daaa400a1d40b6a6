package tenants_test

import (
	"cmp"
	"context"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
	"github.com/qdisc/qdisc/shaper"
	"github.com/qdisc/qdisc/tenants"
)

// fairRates returns the weighted max-min shares of a link among tenants that want all they can get.
func fairRates(link qdisc.Rate, plans []tenants.Plan) []float64 {
	return conformance.MaxMinRates(link, len(plans), func(i int, level float64) float64 {
		return min(level*float64(plans[i].Weight), float64(cmp.Or(plans[i].Max, link)))
	})
}

// Whatever came before, each stretch of floods is shared by the plans in force, from the moment that they are set.
func TestPropertyRatesFollowPlansAtOnce(t *testing.T) {
	longtest.SkipUnderRace(t)
	const rate, stretch = 20 * mbit, 500 * ms
	for seed := range uint64(5) {
		r := rand.New(rand.NewPCG(seed, 1))
		link := &conformance.Link{Rate: rate}
		q := onLink(t, link, tenants.Config{Limit: 300})
		plans, floods := make([]tenants.Plan, 2+r.IntN(5)), []conformance.Source(nil)
		for class := range plans {
			plans[class].Weight = 1
			floods = append(floods, source(uint32(class), 2*rate, 500+r.IntN(1000), 1+r.IntN(30)))
		}
		link.Carry(q, stretch, floods...)
		for range 6 {
			class := r.IntN(len(plans))
			if plans[class] = (tenants.Plan{Weight: 1}); r.IntN(4) == 0 {
				q.Remove(uint32(class))
			} else {
				plans[class] = tenants.Plan{Weight: 1 + r.IntN(20), Max: qdisc.Rate(r.IntN(3) * (1e5 + r.IntN(5e6)))}
				require.NoError(t, q.SetPlan(uint32(class), plans[class]))
			}
			want := fairRates(rate, plans)
			for i, out := range link.Carry(q, stretch, floods...) {
				// A stretch this short may begin and end a few packets off its share.
				slack := 0.01*want[i] + 4*1500*8/stretch.Seconds()
				require.InDelta(t, want[i], float64(out.Goodput), slack, "seed %d, class %d of %v", seed, i, plans)
			}
		}
	}
}

func TestChangesWakeAWaitingReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, err := tenants.New[int](tenants.Config{Default: tenants.Plan{Max: aPacketASecond}})
		require.NoError(t, err)
		link, err := shaper.New(q, shaper.Config{})
		require.NoError(t, err)
		var sent, shed atomic.Int32
		link.OnEvict(func(int, qdisc.Meta, qdisc.Verdict) { shed.Add(1) })
		go func() {
			for _, _, err := link.Dequeue(t.Context()); err == nil; _, _, err = link.Dequeue(t.Context()) {
				sent.Add(1)
			}
		}()
		expect := func(wantSent, wantShed int32) {
			t.Helper()
			synctest.Wait()
			assert.Equal(t, [2]int32{wantSent, wantShed}, [2]int32{sent.Load(), shed.Load()})
		}
		for i := range 10 {
			link.Enqueue(i, qdisc.Meta{Class: uint32(i % 2), Size: 1000})
		}
		expect(2, 0)
		time.Sleep(time.Second)
		expect(4, 0)
		require.NoError(t, q.SetPlan(0, tenants.Plan{}))
		expect(7, 0)
		q.Remove(1)
		expect(7, 3)
	})
}

func TestEveryItemComesBackOnceWhilePlansChange(t *testing.T) {
	const items, classes = 30_000, 12
	q, err := tenants.New[int](tenants.Config{Limit: 200, MaxTenants: 8, Default: tenants.Plan{Max: 100 * mbit}})
	require.NoError(t, err)
	link, err := shaper.New(q, shaper.Config{})
	require.NoError(t, err)
	back := make([]atomic.Int32, items)
	link.OnEvict(func(item int, _ qdisc.Meta, _ qdisc.Verdict) { back[item].Add(1) })

	ctx, stop := context.WithCancel(t.Context())
	var others sync.WaitGroup
	others.Go(func() {
		for item, _, err := link.Dequeue(ctx); err == nil; item, _, err = link.Dequeue(ctx) {
			back[item].Add(1)
		}
	})
	for seed := range uint64(2) {
		others.Go(func() {
			for r := rand.New(rand.NewPCG(seed, 1)); ctx.Err() == nil; runtime.Gosched() {
				q.Remove(r.Uint32N(classes))
				_ = q.SetPlan(r.Uint32N(classes), tenants.Plan{Weight: r.IntN(5), Max: qdisc.Rate(r.IntN(3)) * mbit}) // may be full
				for class, s := range q.Classes() {
					assert.LessOrEqual(t, s.Backlog.Packets, s.Enqueued.Packets, "class %d", class)
				}
			}
		})
	}
	for item := range items {
		if !link.Enqueue(item, qdisc.Meta{Class: uint32(item % classes), Flow: uint64(item % 5), Size: 500}).Accepted() {
			back[item].Add(1)
		}
	}
	stop()
	others.Wait()
	require.NoError(t, link.Close())
	require.NoError(t, q.Audit())
	for item := range back {
		require.EqualValues(t, 1, back[item].Load(), "item %d", item)
	}
}
