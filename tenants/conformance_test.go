package tenants_test

import (
	"math"
	"testing"
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
	"github.com/qdisc/qdisc/tenants"
)

func subject(cfg tenants.Config) conformance.Subject {
	return conformance.Subject{
		New: func(o conformance.Options) (conformance.Queue, error) {
			cfg := cfg
			cfg.Limit, cfg.LimitBytes, cfg.ECN, cfg.Seed, cfg.Clock = o.Limit, o.LimitBytes, o.ECN, o.Seed, o.Clock
			return tenants.New[*conformance.Item](cfg)
		},
		Tenants: true, Marks: true, Fair: cfg.MaxFlows == 0, Reorders: true, PicksVictim: true,
		Audit: func(q conformance.Queue) error { return q.(*tenants.Queue[*conformance.Item]).Audit() },
	}
}

func capped() conformance.Subject {
	return subject(tenants.Config{MaxTenants: 20, Default: tenants.Plan{Max: 4 * qdisc.Mbit}})
}

// changing has plans come and go in the middle of traffic, in a table that is too small for the script's 16 classes.
func changing() conformance.Subject {
	s := subject(tenants.Config{MaxTenants: 5, MaxFlows: 3, Interval: time.Millisecond, Default: tenants.Plan{Max: 8 * qdisc.Mbit}})
	s.Change = func(queue conformance.Queue, choice [3]byte) {
		q, class := queue.(*tenants.Queue[*conformance.Item]), uint32(choice[0]%16)
		if choice[0]/16%2 == 0 {
			q.Remove(class)
			return
		}
		_ = q.SetPlan(class, tenants.Plan{ // a full table and a bad plan are among the cases
			Weight: []int{0, 1, 2, 7, 1000, 1_000_000, -1}[choice[1]%7],
			Max:    []qdisc.Rate{0, 0, qdisc.Kbit, 64 * qdisc.Kbit, qdisc.Mbit, 10 * qdisc.Gbit, math.MaxInt64}[choice[2]%7],
		})
	}
	return s
}

func TestConformance(t *testing.T) {
	t.Run("Default", func(t *testing.T) {
		s := subject(tenants.Config{})
		s.Audit = nil // it visits every entry of the table
		conformance.Run(t, s)
	})
	t.Run("Capped", func(t *testing.T) { conformance.Run(t, capped()) })
	t.Run("PlansChange", func(t *testing.T) { conformance.Run(t, changing()) })
}

func FuzzCapped(f *testing.F)      { conformance.Fuzz(f, capped()) }
func FuzzPlansChange(f *testing.F) { conformance.Fuzz(f, changing()) }
