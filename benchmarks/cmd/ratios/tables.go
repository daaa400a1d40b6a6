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

	// By round. Only a benchmark that takes turns with the channel has ratios.
	nanoseconds, ratios []float64
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

type costs []cost

// readCosts reads the output of go test -bench, in which names end with a case and a queue.
func readCosts(output string) (costs, error) {
	var all costs
	line := regexp.MustCompile(`/case=([^/]+)/queue=(\S+?)(?:-\d+)?\s+\d+\s+([\d.]+) ns/op(?:.*?\s([\d.]+) channels/op)?`)
	for _, match := range line.FindAllStringSubmatch(output, -1) {
		took, err := strconv.ParseFloat(match[3], 64)
		if err != nil {
			return nil, err
		}
		i := slices.IndexFunc(all, func(c cost) bool { return c.scenario == match[1] && c.queue == match[2] })
		if i < 0 {
			i, all = len(all), append(all, cost{scenario: match[1], queue: match[2]})
		}
		all[i].nanoseconds = append(all[i].nanoseconds, took)
		if ratio, err := strconv.ParseFloat(match[4], 64); err == nil {
			all[i].ratios = append(all[i].ratios, ratio)
		}
	}
	if len(all) == 0 {
		return nil, errors.New("no benchmark has that case")
	}
	return all, nil
}

// ratio returns a queue's cost over the channel's in the same case, or "" if either was not measured.
func (all costs) ratio(scenario, queue string) string {
	c, base := all.find(scenario, queue), all.find(scenario, baseline)
	switch {
	case c.nanoseconds == nil || base.nanoseconds == nil:
		return ""
	case c.ratios != nil && queue != baseline:
		return fmt.Sprintf("%.2f", median(c.ratios))
	default:
		return fmt.Sprintf("%.2f", median(c.nanoseconds)/median(base.nanoseconds))
	}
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
	t := lab.Table{Header: []string{"Case " + scenario, "Ratio to the channel", "Time (ns)"}}
	for _, c := range all {
		if c.scenario == scenario {
			t.Rows = append(t.Rows, []string{c.queue, all.ratio(scenario, c.queue), fmt.Sprintf("%.1f", median(c.nanoseconds))})
		}
	}
	return t
}

// grid shows the ratios of several cases, below the channel's times.
func (all costs) grid(scenarios ...string) lab.Table {
	scenarios = slices.DeleteFunc(scenarios, func(s string) bool { return all.find(s, baseline).nanoseconds == nil })
	t := lab.Table{Header: append([]string{"Case"}, scenarios...)}
	for _, c := range all {
		if len(scenarios) == 0 || c.scenario != scenarios[0] {
			continue
		}
		row := []string{c.queue}
		for _, s := range scenarios {
			if c.queue == baseline {
				row = append(row, fmt.Sprintf("%.0f ns", median(all.find(s, baseline).nanoseconds)))
			} else {
				row = append(row, all.ratio(s, c.queue))
			}
		}
		t.Rows = append(t.Rows, row)
	}
	return t
}
