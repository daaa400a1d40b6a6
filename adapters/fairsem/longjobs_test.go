package fairsem_test

import (
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/qdisc/qdisc/adapters/fairsem"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

func TestReserveEndsWithoutAnArrivalOrARelease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSemaphore(t, fairsem.Config{Concurrency: 16})
		for range 50 {
			var burst []*attempt
			for tenant := range 6 {
				burst = append(burst, try(t.Context(), s, fmt.Sprint("light", tenant)))
			}
			time.Sleep(10 * time.Millisecond)
			for _, a := range burst {
				a.seat.Release()
			}
		}
		before := s.Stats().Dequeued.Packets
		assert.Less(t, seats(t, s, "batch", 20), 14, "the light tenants have enlarged the reserve")
		time.Sleep(10 * time.Second)
		synctest.Wait()
		assert.EqualValues(t, 14, s.Stats().Dequeued.Packets-before)
	})
}

// job is what each of a tenant's jobs is like. A cost of 0 stands for seat time.
type job struct {
	weight int
	length time.Duration
	cost   int64
}

// usageRatio keeps two tenants busy, and returns the first one's usage divided by the second's.
func usageRatio(t *testing.T, concurrency int, jobs [2]job) float64 {
	t.Helper()
	s := newSemaphore(t, fairsem.Config{Concurrency: concurrency, Plan: func(tenant string) fairsem.Plan {
		return fairsem.Plan{Weight: jobs[len(tenant)].weight}
	}})
	longest, start := max(jobs[0].length, jobs[1].length), time.Now()
	var used [2]atomic.Int64
	var workers sync.WaitGroup
	for worker := range 2*concurrency + 4 {
		workers.Go(func() {
			for tenant, j := worker%2, jobs[worker%2]; time.Since(start) < 150*longest; {
				seat, err := s.Acquire(t.Context(), "x"[:tenant])
				if err != nil {
					t.Error(err)
					return
				}
				time.Sleep(j.length + time.Duration(worker))
				usage := j.length.Microseconds()
				if j.cost > 0 {
					usage = j.cost
					seat.ReleaseCost(j.cost)
				}
				seat.Release()
				if since := time.Since(start); since > 10*longest && since < 150*longest {
					used[tenant].Add(usage)
				}
			}
		})
	}
	workers.Wait()
	return float64(used[0].Load()) / float64(used[1].Load())
}

func TestSharesHoldAtAnyScale(t *testing.T) {
	longtest.SkipUnderRace(t)
	for _, concurrency := range []int{1, 16} {
		cases := map[string][2]job{
			"large costs":          {{1, time.Second, math.MaxInt32}, {1, time.Second, math.MaxInt32 / 4}},
			"large costs, weights": {{3, time.Second, math.MaxInt32}, {1, time.Second, math.MaxInt32}},
		}
		for _, length := range []time.Duration{time.Second, time.Minute, 24 * time.Hour} {
			cases[fmt.Sprint(length)] = [2]job{{1, 10 * length, 0}, {1, length, 0}}
			cases[fmt.Sprint(length, ", weights")] = [2]job{{3, length, 0}, {1, 4 * length, 0}}
		}
		for name, jobs := range cases {
			t.Run(fmt.Sprint(concurrency, " seats, ", name), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					assert.InEpsilon(t, jobs[0].weight, usageRatio(t, concurrency, jobs), 0.1)
				})
			})
		}
	}
}
