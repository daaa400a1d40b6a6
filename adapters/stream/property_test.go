package stream_test

import (
	"cmp"
	"math"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/stream"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
	"github.com/qdisc/qdisc/tenants"
)

// fairShares returns the weighted max-min shares of a rate among users who all want more.
func fairShares(rate qdisc.Rate, plans []tenants.Plan) []float64 {
	return conformance.MaxMinRates(rate, len(plans), func(i int, level float64) float64 {
		return min(level*float64(plans[i].Weight), float64(cmp.Or(plans[i].Max, rate)))
	})
}

func TestRandomLoadsGetFairShares(t *testing.T) {
	longtest.SkipUnderRace(t)
	for seed := range 5 {
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(uint64(seed), 0))
			between := func(lo, hi float64) float64 { return lo * math.Pow(hi/lo, random.Float64()) }
			rate := qdisc.Rate(between(1e6, 2e9))
			span := max(4*time.Second, time.Duration(50*mbit/rate)*time.Second)
			run(t, stream.Config{Rate: rate}, func(t *testing.T, b *bench) {
				if random.IntN(2) == 0 {
					b.lateTimer()
				}
				plans := make([]tenants.Plan, 2+random.IntN(7))
				var meters []*meter
				for i := range plans {
					plans[i].Weight = int(between(1, 12))
					if random.IntN(3) == 0 {
						plans[i].Max = qdisc.Rate(float64(rate) * between(0.02, 0.8))
					}
					require.NoError(t, b.SetPlan(strconv.Itoa(i), plans[i]))
					conns, size := int(between(1, 4)*between(1, 4)), int(float64(rate)/8*between(50e-6, 50e-3))
					meters = append(meters, b.flood([]way{byWriter, byReader}[random.IntN(2)], strconv.Itoa(i), conns, size))
				}
				time.Sleep(span / 4)
				assert.InEpsilonSlice(t, fairShares(rate, plans), rates(span, meters...), 0.02)
			})
		})
	}
}
