package lab

import (
	"fmt"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/benchmarks/internal/sim"
	"github.com/qdisc/qdisc/spec"
)

// Discipline is a row of a table and a line of a plot. An experiment that builds its own queues needs only
// the Name.
type Discipline struct {
	Name string

	// Line is for package spec, and lacks limit and seed.
	Line string

	// Sized, if set, returns more words for Line that depend on the link.
	Sized func(rate qdisc.Rate, limit int) string

	// Look is the discipline's chart.Series.Look.
	Look int
}

// The disciplines that experiments compare. RED, FRED and CHOKe have the FABA paper's settings.
var (
	FABA          = Discipline{Name: "FABA", Line: "faba", Look: 1}
	FABAPublished = Discipline{Name: "FABA published", Line: "faba published", Look: 2}
	SFED          = Discipline{Name: "SFED", Line: "sfed", Look: 3}
	FQCoDel       = Discipline{Name: "FQ-CoDel", Line: "fqcodel", Look: 4}
	BRED          = Discipline{Name: "BRED", Line: "bred", Look: 5}
	FRED          = Discipline{Name: "FRED", Line: "fred", Sized: Thresholds(0.02), Look: 6}
	LQD           = Discipline{Name: "LQD", Line: "lqd", Look: 7}
	SFB           = Discipline{Name: "SFB", Line: "sfb", Look: 8}
	CHOKe         = Discipline{Name: "CHOKe", Line: "choke", Sized: Thresholds(0.02), Look: 9}
	RED           = Discipline{Name: "RED", Line: "red", Sized: Thresholds(0.02), Look: 10}
	DropTail      = Discipline{Name: "Drop-tail", Line: "fifo", Look: 11}
	GreenMH       = Discipline{Name: "GREEN-MH", Line: "greenmh", Look: 12}
	Tenants       = Discipline{Name: "Tenants", Line: "tenants"}
)

// LineUp returns every discipline that works without classes.
func LineUp() []Discipline {
	return []Discipline{FABA, FABAPublished, SFED, FQCoDel, GreenMH, BRED, FRED, LQD, SFB, CHOKe, RED, DropTail}
}

// Thresholds sets RED's thresholds to a quarter and a half of the buffer, with the given top probability.
func Thresholds(maxP float64) func(qdisc.Rate, int) string {
	return func(_ qdisc.Rate, limit int) string {
		return fmt.Sprintf("min %d max %d max_p %v", limit/4, limit/2, maxP)
	}
}

// With returns d with more words on its line, under the same name and look.
func (d Discipline) With(words string) Discipline {
	d.Line += " " + words
	return d
}

// Variant returns d with more words on its line, under a name and look of its own.
func (d Discipline) Variant(name, words string) Discipline {
	d.Name, d.Look = name, 0
	return d.With(words)
}

// Link returns a link behind this discipline, with a buffer of limit packets.
func (d Discipline) Link(rate qdisc.Rate, limit int) sim.Link {
	if d.Sized != nil {
		d = d.With(d.Sized(rate, limit))
	}
	return sim.Link{Rate: rate, Queue: func(clock qdisc.Clock, seed uint64) (sim.Queue, error) {
		s, err := spec.Parse(fmt.Sprintf("%s limit %d seed %d", d.Line, limit, seed))
		if err != nil {
			return nil, err
		}
		s.Clock = clock
		return spec.Build[sim.Packet](s)
	}}
}
