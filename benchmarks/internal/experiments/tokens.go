package experiments

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/benchmarks/internal/lab"
	"github.com/qdisc/qdisc/benchmarks/internal/sim"
	"github.com/qdisc/qdisc/internal/algorithm/tokens"
	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/storage/buffer"
)

// tokensMoved is the FABA paper's Figures 6 to 8: β, the buckets that a departure moves a token to or from.
func tokensMoved(l *lab.Lab) {
	var (
		mean    = lab.Metric{Name: "Mean tokens moved per departure", Digits: 2, Log: true}
		overTwo = lab.Metric{Name: "Departures that move more than 2 (%)", Digits: 2}
		most    = lab.Metric{Name: "Most in one departure"}
	)
	applications := map[string]application{ftp.name: ftp, http.name: http, telnet.name: telnet}
	res := lab.Sweep(l, lab.Grid{
		Name: "tokens", Rows: []lab.Discipline{{Name: ftp.name}, {Name: http.name}, {Name: telnet.name}},
		Parameter: "Connections", At: []float64{10, 30, 100, 500, 1000}, Log: true, MaxSeeds: 3,
		Scenario: func(d lab.Discipline, n float64) sim.Scenario {
			s := applications[d.Name].scenario(lab.FABAPublished, n)
			s.Links[0].Queue = func(_ qdisc.Clock, seed uint64) (sim.Queue, error) { return newCountingFABA(780, seed) }
			s.Hooks = []sim.Hook{{At: s.Warmup, Do: func(q []sim.Queue) { q[0].(*countingFABA).visits = visitCount{} }}}
			return s
		},
		Measure: func(r sim.Result, _ float64) lab.Values {
			v := r.Links[0].Queue.(*countingFABA).visits
			departures := float64(max(1, v.departures))
			return lab.Values{
				mean: float64(v.total) / departures, overTwo: 100 * float64(v.overTwo) / departures, most: float64(v.most),
				lab.Jain: r.Flows.Jain(),
			}
		},
	})
	l.Table("tokens", res.Overview(mean))
	at500 := res.Summary(500, overTwo, most, lab.Jain)
	at500.Header[0] = "500 connections"
	l.Table("tokens-500", at500)
	l.Plot("tokens", res.Panels(mean, overTwo)...)
}

// countingFABA is the engine of "faba published" on a FIFO, with a count of the work of each departure, which
// package faba does not export.
type countingFABA struct {
	buffer.FIFO[sim.Packet]
	pool   tokens.FABA
	visits visitCount
}

type visitCount struct{ departures, total, overTwo, most uint64 }

func newCountingFABA(limit int, seed uint64) (*countingFABA, error) {
	c, q := check.For("tokens"), &countingFABA{}
	q.Init(limit, 0)
	q.pool.Pool = tokens.NewPool(&q.Ledger, tokens.Params{}.Checked(c), tokens.MaxFlows(c, 0, limit), false, nil, random.New(seed))
	return q, c.Err()
}

func (q *countingFABA) Enqueue(p sim.Packet, meta qdisc.Meta) qdisc.Verdict {
	verdict := qdisc.Full
	if q.Fits(meta.Size) {
		verdict = q.pool.Arrive(tokens.Flow{Key: meta.Flow, Weight: 1}, meta)
	}
	return q.Apply(verdict, p, meta)
}

func (q *countingFABA) Dequeue() (sim.Packet, qdisc.Meta, bool) { return q.depart(q.Pop()) }

func (q *countingFABA) Drop() (sim.Packet, qdisc.Meta, bool) { return q.depart(q.Shed()) }

func (q *countingFABA) depart(p sim.Packet, meta qdisc.Meta, ok bool) (sim.Packet, qdisc.Meta, bool) {
	if ok {
		before := q.pool.Visits()
		q.pool.Depart(meta.Size)
		q.visits.add(q.pool.Visits() - before)
	}
	return p, meta, ok
}

func (v *visitCount) add(visits uint64) {
	v.departures++
	v.total += visits
	v.most = max(v.most, visits)
	if visits > 2 {
		v.overTwo++
	}
}
