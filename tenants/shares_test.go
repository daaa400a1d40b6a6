package tenants_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
	"github.com/qdisc/qdisc/tenants"
)

const (
	ms   = time.Millisecond
	kbit = qdisc.Kbit
	mbit = qdisc.Mbit
)

// onLink returns a queue on a link's clock, in which class i has plans[i].
func onLink(t *testing.T, link *conformance.Link, cfg tenants.Config, plans ...tenants.Plan) *tenants.Queue[int] {
	t.Helper()
	cfg.Seed, cfg.Clock = 1, link.Clock
	q, err := tenants.New[int](cfg)
	require.NoError(t, err)
	_, err = q.Attach(link.Framing)
	require.NoError(t, err)
	for class, plan := range plans {
		require.NoError(t, q.SetPlan(uint32(class), plan))
	}
	return q
}

func source(class uint32, rate qdisc.Rate, size, flows int) conformance.Source {
	return conformance.Source{Rate: rate, Meta: qdisc.Meta{Class: class, Flow: 1 << 20, Size: size}, Flows: flows}
}

func call(class uint32, rate qdisc.Rate) conformance.Source {
	return conformance.Source{Rate: rate, Meta: qdisc.Meta{Class: class, Flow: 1, Size: 200}}
}

// timeFor returns how long a number of 1,500-byte packets takes.
func timeFor(packets float64, rate qdisc.Rate) time.Duration {
	return time.Duration(packets * 1500 * 8e9 / float64(rate))
}

func TestSharesAndCeilingsAgainstFloods(t *testing.T) {
	longtest.SkipUnderRace(t)
	for _, unit := range []qdisc.Rate{64 * kbit, mbit, 100 * mbit, 10 * qdisc.Gbit} {
		for _, scale := range []int{1, 100_000} {
			t.Run(fmt.Sprint(unit, " weights times ", scale), func(t *testing.T) {
				link := &conformance.Link{Rate: 10 * unit}
				q := onLink(t, link, tenants.Config{Limit: 1000},
					tenants.Plan{Weight: 5 * scale, Max: unit}, // held by its ceiling
					tenants.Plan{Weight: scale},
					tenants.Plan{Weight: 2 * scale, Max: 4 * unit}, // held by its share
					tenants.Plan{Weight: 3 * scale})
				floods := []conformance.Source{
					source(0, 10*unit, 1500, 1), source(1, 10*unit, 300, 200), source(2, 6*unit, 9000, 3), source(3, 20*unit, 1000, 1),
				}
				link.Carry(q, timeFor(100, unit), floods...)
				out := link.Carry(q, timeFor(600, unit), floods...)
				for i, want := range []float64{1, 1.5, 3, 4.5} {
					t.Logf("class %d: %+.2f%%", i, 100*(float64(out[i].Goodput)/want/float64(unit)-1))
					assert.InEpsilon(t, want*float64(unit), float64(out[i].Goodput), 0.01, "class %d", i)
				}
			})
		}
	}
}

func TestSharesAndCeilingsHoldOnTheWire(t *testing.T) {
	link := &conformance.Link{Rate: 5 * mbit, Framing: qdisc.Framing{Overhead: 32, Encoding: qdisc.ATM}}
	q := onLink(t, link, tenants.Config{Limit: 500}, tenants.Plan{Max: mbit})
	floods := []conformance.Source{source(0, mbit, 32, 1), source(1, mbit, 20, 1), source(2, 5*mbit, 1200, 1)}
	for i, out := range link.Carry(q, 5*time.Second, floods...) {
		wire := float64(out.Delivered.Packets) * float64(link.Framing.WireSize(floods[i].Meta.Size)) * 8 / 5
		assert.InEpsilon(t, []float64{1e6, 2e6, 2e6}[i], wire, 0.01)
	}
}

func TestCallBesideItsOwnTenantsFlood(t *testing.T) {
	longtest.SkipUnderRace(t)
	for _, c := range []struct {
		ceiling, call qdisc.Rate
		flows         int
	}{
		{64 * kbit, 16 * kbit, 1}, {256 * kbit, 80 * kbit, 1}, {mbit, 64 * kbit, 1}, {mbit, 64 * kbit, 8},
		{5 * mbit, 100 * kbit, 20}, {100 * mbit, 500 * kbit, 100},
	} {
		for _, limit := range []int{100, 10_000} {
			link := &conformance.Link{Rate: 20 * c.ceiling}
			q := onLink(t, link, tenants.Config{Limit: limit}, tenants.Plan{Max: c.ceiling})
			sources := []conformance.Source{call(0, c.call), source(0, 5*c.ceiling, 1500, c.flows)}
			start := link.Carry(q, timeFor(500, c.ceiling), sources...) // new flows go first too
			out := link.Carry(q, timeFor(2000, c.ceiling), sources...)
			t.Logf("%+v: waits up to %.2f packets", c, float64(out[0].MaxWait)/float64(timeFor(1, c.ceiling)))
			assert.Zero(t, start[0].Dropped.Add(out[0].Dropped), "%+v", c)
			assert.Less(t, out[0].MaxWait, timeFor(1.5, c.ceiling), "%+v", c)
		}
	}
}

func TestNoFloodCostsALightTenant(t *testing.T) {
	longtest.SkipUnderRace(t)
	const rate = 10 * mbit
	churn := source(1, 3*rate, 500, 0)
	churn.Churn = true
	for name, flood := range map[string]conformance.Source{
		"one flow": source(1, 10*rate, 1500, 1), "many flows": source(1, 3*rate, 1500, 5000), "new flows": churn,
		"tiny packets": source(1, rate*5/4, 40, 10),
	} {
		for _, cfg := range []tenants.Config{{Limit: 50}, {Limit: 2000}, {Limit: 2000, LimitBytes: 60_000}, {Limit: 50, MaxFlows: 1}} {
			for _, plans := range [][]tenants.Plan{nil, {{Max: 2 * mbit}, {Weight: 5}}, {{}, {Weight: 1000, Max: 5 * mbit}}} {
				link := &conformance.Link{Rate: rate}
				out := link.Carry(onLink(t, link, cfg, plans...), 500*ms, source(0, 500*kbit, 1000, 1), flood)
				assert.Zero(t, out[0].Dropped, "%s, %+v, %v", name, cfg, plans)
				assert.LessOrEqual(t, out[0].MaxWait, timeFor(2, rate), "%s, %+v, %v", name, cfg, plans)
			}
		}
	}
}

func TestLightTenantPassesManyBusyOnes(t *testing.T) {
	link := &conformance.Link{Rate: 20 * mbit}
	q := onLink(t, link, tenants.Config{})
	sources := []conformance.Source{call(0, 100*kbit)}
	for class := range uint32(100) {
		sources = append(sources, source(class+1, 400*kbit, 1500, 2))
	}
	link.Carry(q, time.Second, sources...)
	out := link.Carry(q, 3*time.Second, sources...)
	assert.Zero(t, out[0].Dropped)
	assert.LessOrEqual(t, out[0].MaxWait, timeFor(1, link.Rate))
}

func TestFlowsShareTheirTenantsPart(t *testing.T) {
	link := &conformance.Link{Rate: 10 * mbit}
	small := source(0, 4*mbit, 100, 1)
	small.Meta.Flow++
	out := link.Carry(onLink(t, link, tenants.Config{Limit: 1000}), 3*time.Second, source(0, 20*mbit, 1500, 1), small, source(1, 6*mbit, 700, 1))
	for i, want := range []float64{2.5e6, 2.5e6, 5e6} {
		assert.InEpsilon(t, want, float64(out[i].Goodput), 0.01)
	}
}

func TestHeavyTenantsThatStartTogetherShareAtOnce(t *testing.T) {
	link := &conformance.Link{Rate: 10 * mbit}
	q := onLink(t, link, tenants.Config{Limit: 1000}, tenants.Plan{}, tenants.Plan{Weight: 1000}, tenants.Plan{Weight: 250})
	floods := []conformance.Source{source(0, 20*mbit, 9000, 1), source(1, 20*mbit, 1500, 1), source(2, 20*mbit, 1500, 1)}
	link.Carry(q, time.Second, floods[0])
	out := link.Carry(q, time.Second, floods...)
	assert.InEpsilon(t, 8e6, float64(out[1].Goodput), 0.02)
	assert.InEpsilon(t, 2e6, float64(out[2].Goodput), 0.02)
}

func TestManyCeilingsThatNearlyFillTheLink(t *testing.T) {
	longtest.SkipUnderRace(t)
	var plans []tenants.Plan
	var floods []conformance.Source
	link := new(conformance.Link)
	for class := range uint32(60) {
		ceiling := 64 * kbit * qdisc.Rate(1+class*class%11)
		plans, floods = append(plans, tenants.Plan{Max: ceiling}), append(floods, source(class, 2*ceiling, 600+15*int(class), 2))
		link.Rate += ceiling * 101 / 100
	}
	q := onLink(t, link, tenants.Config{Limit: 600}, plans...)
	link.Carry(q, 2*time.Second, floods...)
	for class, out := range link.Carry(q, 20*time.Second, floods...) {
		assert.InEpsilon(t, float64(plans[class].Max), float64(out.Goodput), 0.02, "class %d", class)
	}
}
