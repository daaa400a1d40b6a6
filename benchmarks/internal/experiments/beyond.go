package experiments

import (
	"slices"
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/benchmarks/internal/lab"
	"github.com/qdisc/qdisc/benchmarks/internal/sim"
)

// The experiments in this file meet FABA's default with lasting flows.

var fabaTarget = lab.FABA.Variant("FABA, target 10 ms", "target 10ms")

// fabaRivals are the rows of the experiments on FABA's default.
func fabaRivals() []lab.Discipline {
	return []lab.Discipline{lab.FABA, fabaTarget, lab.FABAPublished, lab.FQCoDel}
}

// farAndNear is n flows like the given one, with round trips from 10 to 200 ms.
func farAndNear(f sim.Flow, n int) []sim.Flow {
	flows := f.Times(n)
	spreadRTTs(flows, 10*time.Millisecond, 200*time.Millisecond)
	return flows
}

// equalShares measures a run in which every flow wants more than an equal share of the link.
func equalShares(r sim.Result, rate qdisc.Rate) lab.Values {
	tcp := r.Flows.Group(tcpGroup)
	due := float64(rate) / float64(qdisc.Mbit) * float64(len(tcp)) / float64(len(r.Flows))
	return lab.Values{tcpShare: tcp.Goodput() / due, lab.Jain: r.Flows.Jain(), tcpWait: lab.Milliseconds(tcp.MeanDelay())}
}

// stacked joins the summaries at several values of the parameter, each under its label.
func stacked(res lab.Results, at []float64, labels []string, metrics ...lab.Metric) lab.Table {
	var table lab.Table
	for i, x := range at {
		part := res.Summary(x, metrics...)
		table.Header = part.Header
		table.Rows = slices.Concat(table.Rows, [][]string{{"**" + labels[i] + "**"}}, part.Rows)
	}
	return table
}

func mixedTraffic(l *lab.Lab) {
	const rate = 10 * qdisc.Mbit
	res := lab.Sweep(l, lab.Grid{
		Name: "mix", Rows: slices.Insert(lab.LineUp(), 1, fabaTarget),
		Scenario: func(d lab.Discipline, _ float64) sim.Scenario {
			return sim.Scenario{
				Links:    []sim.Link{d.Link(rate, 780)},
				Flows:    append(farAndNear(bulkTCP(0), 30), flood(3*qdisc.Mbit).Times(5)...),
				Duration: 100 * time.Second, Warmup: 20 * time.Second,
			}
		},
		Measure: func(r sim.Result, _ float64) lab.Values { return equalShares(r, rate) },
	})
	l.Table("mix", res.Summary(0, tcpShare, lab.Jain, tcpWait))
	l.Plot("mix", res.Scatter(0, tcpWait, lab.Jain), closeUp(res.Scatter(0, tcpWait, lab.Jain), 0.95))
}

func thousandFlows(l *lab.Lab) {
	const rate = 100 * qdisc.Mbit
	res := lab.Sweep(l, lab.Grid{
		Name: "thousand", MaxSeeds: 3,
		Rows: append(fabaRivals(), lab.FQCoDel.Variant("FQ-CoDel, 65,536 queues", "max_flows 65536")),
		Scenario: func(d lab.Discipline, _ float64) sim.Scenario {
			return sim.Scenario{
				Links:    []sim.Link{d.Link(rate, 7800)},
				Flows:    append(farAndNear(bulkTCP(0), 980), flood(5*qdisc.Mbit).Times(20)...),
				Duration: 60 * time.Second, Warmup: 20 * time.Second,
			}
		},
		Measure: func(r sim.Result, _ float64) lab.Values { return equalShares(r, rate) },
	})
	l.Table("thousand", res.Summary(0, tcpShare, lab.Jain, tcpWait))
}

// loneFlow has a buffer of one bandwidth-delay product.
func loneFlow(l *lab.Lab) {
	res := lab.Sweep(l, lab.Grid{
		Name: "lone", Rows: append(fabaRivals(), lab.DropTail), Parameter: "Round trip (ms)", At: []float64{10, 32, 100},
		Scenario: func(d lab.Discipline, ms float64) sim.Scenario {
			return sim.Scenario{
				Links:    []sim.Link{d.Link(10*qdisc.Mbit, int(ms*10_000/8/sim.DefaultSize))},
				Flows:    []sim.Flow{bulkTCP(time.Duration(ms) * time.Millisecond)},
				Duration: 100 * time.Second, Warmup: 20 * time.Second,
			}
		},
	})
	l.Table("lone", res.Table(lab.LinkUse))
}

// lightFlow adds to Table 1 a flow with half its fair share, sent in bursts at the link's rate.
func lightFlow(l *lab.Lab) {
	loss := lab.Metric{Name: "Light flow's loss (%)", Digits: 2}
	delay := lab.Metric{Name: "Light flow's delay (ms)", Digits: 1}
	res := lab.Sweep(l, lab.Grid{
		Name: "light", Rows: fabaRivals(), Parameter: "Burst (packets)", At: []float64{1, 10, 50, 200},
		Scenario: func(d lab.Discipline, burst float64) sim.Scenario {
			const packetTime = sim.DefaultSize * 8 * time.Second / time.Duration(10*qdisc.Mbit)
			on, s := time.Duration(burst)*packetTime, table1Scenario(d, 780)
			s.Flows = slices.Insert(s.Flows, 0, sim.Flow{Source: sim.OnOff{Rate: 10 * qdisc.Mbit, On: on, Off: 21 * on}})
			return s
		},
		Measure: func(r sim.Result, _ float64) lab.Values {
			return lab.Values{loss: 100 * r.Flows[:1].Loss(), delay: lab.Milliseconds(r.Flows[0].MeanDelay)}
		},
	})
	l.Table("light-loss", res.Table(loss))
	l.Table("light-delay", res.Table(delay))
}

// delayTarget is Table 1 with a target, and then with a flood that sets in suddenly.
func delayTarget(l *lab.Lab) {
	rows := []lab.Discipline{fabaTarget, lab.FQCoDel}
	res := lab.Sweep(l, lab.Grid{
		Name: "target", Rows: rows, Parameter: "Buffer (packets)", At: []float64{780, 1560},
		Scenario: table1Scenario,
		Measure:  func(r sim.Result, _ float64) lab.Values { return equalShares(r, 10*qdisc.Mbit) },
	})
	l.Table("target", stacked(res, []float64{780, 1560}, []string{"780 packets", "1,560 packets"}, tcpShare, tcpWait))

	worst := lab.Metric{Name: "TCP's longest wait (ms)"}
	res = lab.Sweep(l, lab.Grid{
		Name: "target-onset", Rows: rows, Parameter: "TCP flows", At: []float64{2, 9, 30},
		Scenario: func(d lab.Discipline, n float64) sim.Scenario {
			sudden := flood(20 * qdisc.Mbit)
			sudden.Start = 20 * time.Second
			return sim.Scenario{
				Links:    []sim.Link{d.Link(10*qdisc.Mbit, 780)},
				Flows:    append(bulkTCP(sim.DefaultRTT).Times(int(n)), sudden),
				Duration: 25 * time.Second, Warmup: sudden.Start,
			}
		},
		Measure: func(r sim.Result, _ float64) lab.Values {
			var longest time.Duration
			for _, f := range r.Flows.Group(tcpGroup) {
				longest = max(longest, f.MaxDelay)
			}
			return lab.Values{worst: lab.Milliseconds(longest)}
		},
	})
	l.Table("target-onset", res.Table(worst))
}
