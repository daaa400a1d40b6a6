package experiments

import (
	"fmt"
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/benchmarks/internal/lab"
	"github.com/qdisc/qdisc/benchmarks/internal/sim"
)

// heldOutCase is a scenario with another link and other senders than Table 1's. Its TCP flows have round trips
// from 10 to 200 ms, and its floods together offer one and a half times the link's rate.
type heldOutCase struct {
	name        string
	rate        qdisc.Rate
	limit       int
	tcp         sim.TCP
	flows, size int
	floods      int
	floodSize   int // if it differs, the queue counts bytes
	ecn         bool
}

func heldOutCases() []heldOutCase {
	return []heldOutCase{
		{"2 Mbit/s, 6 NewReno", 2 * qdisc.Mbit, 60, sim.TCP{}, 6, 1500, 1, 1500, false},
		{"5 Mbit/s, 200-byte packets", 5 * qdisc.Mbit, 1000, sim.TCP{}, 15, 200, 3, 200, false},
		{"100 Mbit/s, 40 CUBIC", 100 * qdisc.Mbit, 2000, sim.TCP{Cubic: true}, 40, 1500, 4, 1500, false},
		{"50 Mbit/s, 20 paced CUBIC, ECN", 50 * qdisc.Mbit, 1000, sim.TCP{Cubic: true, Paced: true}, 20, 1500, 2, 1500, true},
		{"30 Mbit/s, floods of small packets", 30 * qdisc.Mbit, 2000, sim.TCP{Cubic: true}, 12, 1500, 3, 400, false},
	}
}

func (c heldOutCase) scenario(d lab.Discipline) sim.Scenario {
	tcp, noise := bulkTCP(0), flood(c.rate*3/2/qdisc.Rate(c.floods))
	tcp.Source, tcp.Size, noise.Size = c.tcp, c.size, c.floodSize
	if c.ecn {
		d, tcp.TOS, noise.TOS = d.With("ecn"), qdisc.ECT0, qdisc.ECT0
	}
	if c.size != c.floodSize {
		d = d.With(fmt.Sprintf("limit_bytes %d", c.limit*c.size/2))
	}
	return sim.Scenario{
		Links:    []sim.Link{d.Link(c.rate, c.limit)},
		Flows:    append(farAndNear(tcp, c.flows), noise.Times(c.floods)...),
		Duration: 100 * time.Second, Warmup: 30 * time.Second,
	}
}

func heldOut(l *lab.Lab) {
	cases := heldOutCases()
	grid := lab.Grid{
		Name: "held-out", Rows: fabaRivals(), Parameter: "Scenario", MaxSeeds: 3,
		Scenario: func(d lab.Discipline, i float64) sim.Scenario { return cases[int(i)].scenario(d) },
		Measure:  func(r sim.Result, i float64) lab.Values { return equalShares(r, cases[int(i)].rate) },
	}
	for i, c := range cases {
		grid.At, grid.Labels = append(grid.At, float64(i)), append(grid.Labels, c.name)
	}
	l.Table("held-out", stacked(lab.Sweep(l, grid), grid.At, grid.Labels, tcpShare, lab.Jain, tcpWait))
}
