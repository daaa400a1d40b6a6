package main

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"github.com/qdisc/qdisc/benchmarks/internal/lab"
)

const baseline = "channel"

// cost sums up the rounds of one benchmark.
type cost struct {
	scenario, queue string

	// nanoseconds is the time of the fastest round, since other work on the machine can only add to it.
	nanoseconds float64
	rounds      []float64
}

type costs []cost

// readCosts reads the output of go test -bench, in which names end with a case and a queue.
func readCosts(output string) (costs, error) {
	var all costs
	line := regexp.MustCompile(`/case=([^/]+)/queue=(\S+?)(?:-\d+)?\s+\d+\s+([\d.]+) ns/op`)
	for _, match := range line.FindAllStringSubmatch(output, -1) {
		took, err := strconv.ParseFloat(match[3], 64)
		if err != nil {
			return nil, err
		}
		i := slices.IndexFunc(all, func(c cost) bool { return c.scenario == match[1] && c.queue == match[2] })
		if i < 0 {
			i, all = len(all), append(all, cost{scenario: match[1], queue: match[2], nanoseconds: took})
		}
		all[i].nanoseconds, all[i].rounds = min(all[i].nanoseconds, took), append(all[i].rounds, took)
	}
	if len(all) == 0 {
		return nil, errors.New("no benchmark has that case")
	}
	return all, nil
}

// ratio returns a queue's cost over the channel's in the same case, or "" if either was not measured.
func (all costs) ratio(scenario, queue string) string {
	c, base := all.find(scenario, queue), all.find(scenario, baseline)
	if c.nanoseconds == 0 || base.nanoseconds == 0 {
		return ""
	}
	return fmt.Sprintf("%.2f", c.nanoseconds/base.nanoseconds)
}

func (all costs) find(scenario, queue string) cost {
	if i := slices.IndexFunc(all, func(c cost) bool { return c.scenario == scenario && c.queue == queue }); i >= 0 {
		return all[i]
	}
	return cost{}
}

// tables writes those that have anything to show.
func (all costs) tables(l *lab.Lab) {
	for _, t := range []struct {
		name  string
		table lab.Table
	}{
		{"speed", all.detail("100")},
		{"speed-flows", all.grid("1", "10k", "100k", "churn", "short-queue", "bytes", "slice", "interface", "real-clock")},
		{"speed-overload", all.grid("1-overload", "100-overload", "10k-overload", "100k-overload", "churn-overload")},
		{"speed-shaper", all.detail("two-goroutines")},
		{"speed-flowkey", all.detail("flowkey")},
	} {
		if len(t.table.Rows) > 0 {
			l.Table(t.name, t.table)
		}
	}
}

// detail shows one case with its times.
func (all costs) detail(scenario string) lab.Table {
	t := lab.Table{Header: []string{"Case " + scenario, "Ratio to the channel", "Fastest round (ns)", "Median round (ns)"}}
	for _, c := range all {
		if c.scenario == scenario {
			median := slices.Sorted(slices.Values(c.rounds))[len(c.rounds)/2]
			t.Rows = append(t.Rows, []string{c.queue, all.ratio(scenario, c.queue), fmt.Sprintf("%.1f", c.nanoseconds), fmt.Sprintf("%.1f", median)})
		}
	}
	return t
}

// grid shows the ratios of several cases, below the channel's times.
func (all costs) grid(scenarios ...string) lab.Table {
	scenarios = slices.DeleteFunc(scenarios, func(s string) bool { return all.find(s, baseline).nanoseconds == 0 })
	t := lab.Table{Header: append([]string{"Case"}, scenarios...)}
	for _, c := range all {
		if len(scenarios) == 0 || c.scenario != scenarios[0] {
			continue
		}
		row := []string{c.queue}
		for _, s := range scenarios {
			if c.queue == baseline {
				row = append(row, fmt.Sprintf("%.0f ns", all.find(s, baseline).nanoseconds))
			} else {
				row = append(row, all.ratio(s, c.queue))
			}
		}
		t.Rows = append(t.Rows, row)
	}
	return t
}
