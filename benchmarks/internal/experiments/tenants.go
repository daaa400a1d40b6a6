package experiments

import (
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/benchmarks/internal/lab"
	"github.com/qdisc/qdisc/benchmarks/internal/sim"
)

const tenantsPacket = 1500

// The ceilings that the experiments on tenants try, in Mbit/s.
var (
	tenantsCeilings = []float64{0.064, 1, 20, 500, 10_000}
	tenantsLabels   = []string{"64 kbit/s", "1 Mbit/s", "20 Mbit/s", "500 Mbit/s", "10 Gbit/s"}
)

func packetTimes(n float64, rate qdisc.Rate) time.Duration {
	return time.Duration(n * tenantsPacket * 8e9 / float64(rate))
}

// tenantsRTT is 30 ms, but on a fast link only as long as 50 packets take at the ceiling. A longer path would
// measure how slowly NewReno opens its window.
func tenantsRTT(ceiling qdisc.Rate) time.Duration {
	return min(30*time.Millisecond, packetTimes(50, ceiling))
}

// tenantsShares gives four tenants a link of five times a ceiling. The first is held by that ceiling, and the others
// share the rest 1:1:2, with 20 flows, 1 and 4.
func tenantsShares(l *lab.Lab) {
	plans := []struct {
		flows int
		due   float64 // in ceilings
	}{{4, 1}, {20, 1}, {1, 1}, {4, 2}}
	ceilingError := lab.Metric{Name: "Error of the ceiling (%)", Digits: 2}
	shareError := lab.Metric{Name: "Largest error of a share (%)", Digits: 2}
	floods, tcp := lab.Tenants.Variant("Floods", ""), lab.Tenants.Variant("TCP", "")
	res := lab.Sweep(l, lab.Grid{
		Name: "tenants-shares", Rows: []lab.Discipline{floods, tcp}, MaxSeeds: 3,
		Parameter: "Ceiling (Mbit/s)", At: tenantsCeilings, Labels: tenantsLabels,
		Scenario: func(d lab.Discipline, x float64) sim.Scenario {
			ceiling := mbits(x)
			s := sim.Scenario{Duration: packetTimes(40_000, ceiling), Warmup: packetTimes(10_000, ceiling)}
			d = d.With(fmt.Sprintf("plans (class 0 weight 4 max %v, class 3 weight 2)", ceiling))
			s.Links = []sim.Link{d.Link(5*ceiling, 1000)}
			for class, plan := range plans {
				f := sim.Flow{Source: sim.TCP{}, RTT: tenantsRTT(ceiling), Stagger: packetTimes(500, ceiling)}
				if d.Name == floods.Name {
					f = flood(5 * ceiling / qdisc.Rate(plan.flows))
				}
				f.Class, f.Group, f.Size = uint32(class), strconv.Itoa(class), tenantsPacket
				s.Flows = append(s.Flows, f.Times(plan.flows)...)
			}
			return s
		},
		Measure: func(r sim.Result, ceiling float64) lab.Values {
			off := func(class int) float64 {
				return 100 * math.Abs(r.Flows.Group(strconv.Itoa(class)).Goodput()/(plans[class].due*ceiling)-1)
			}
			return lab.Values{ceilingError: off(0), shareError: max(off(1), off(2), off(3))}
		},
	})
	l.Table("tenants-ceilings", res.Table(ceilingError))
	l.Table("tenants-shares", res.Table(shareError))
}

// tenantsCall puts a call beside its own tenant's flood, which offers five times the ceiling.
func tenantsCall(l *lab.Lab) {
	loss := lab.Metric{Name: "The call's loss (%)", Digits: 1}
	wait := lab.Metric{Name: "The call's longest wait, in full packets at the ceiling", Digits: 2}
	one, many := lab.Tenants.Variant("A flood of 1 flow", ""), lab.Tenants.Variant("A flood of 3 flows", "")
	res := lab.Sweep(l, lab.Grid{
		Name: "tenants-call", Rows: []lab.Discipline{one, many}, MaxSeeds: 3,
		Parameter: "Ceiling (Mbit/s)", At: tenantsCeilings, Labels: tenantsLabels,
		Scenario: func(d lab.Discipline, x float64) sim.Scenario {
			ceiling, flows := mbits(x), map[string]int{one.Name: 1, many.Name: 3}[d.Name]
			call, bulk := flood(ceiling/16), flood(5*ceiling/qdisc.Rate(flows))
			call.Size, bulk.Size = 200, tenantsPacket
			return sim.Scenario{
				Links:    []sim.Link{d.With(fmt.Sprintf("default (max %v)", ceiling)).Link(10*ceiling, 1000)},
				Flows:    append([]sim.Flow{call}, bulk.Times(flows)...),
				Duration: packetTimes(11_000, ceiling), Warmup: packetTimes(1000, ceiling),
			}
		},
		Measure: func(r sim.Result, ceiling float64) lab.Values {
			return lab.Values{loss: 100 * r.Flows[:1].Loss(), wait: float64(r.Flows[0].MaxDelay) / float64(packetTimes(1, mbits(ceiling)))}
		},
	})
	l.Table("tenants-call-loss", res.Table(loss))
	l.Table("tenants-call-wait", res.Table(wait))
}
