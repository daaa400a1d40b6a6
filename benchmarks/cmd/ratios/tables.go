package main

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/qdisc/qdisc/benchmarks/internal/lab"
)

const baseline = "channel"

// cost is benchstat's summary of one benchmark.
type cost struct {
	scenario, queue string
	nanoseconds     float64
	spread          string // of the 95% confidence interval, such as "2%"
}

type costs []cost

// readCosts reads benchstat's CSV, whose rows begin with a case and a queue.
func readCosts(r io.Reader) (costs, error) {
	reader := csv.NewReader(r)
	reader.FieldsPerRecord = -1
	rows, err := reader.ReadAll()
	if err != nil {
		return nil, err
	}
	var all costs
	for _, row := range rows {
		scenario, queue, named := strings.Cut(row[0], " ")
		if !named || len(row) < 3 {
			continue
		}
		if seconds, err := strconv.ParseFloat(row[1], 64); err == nil {
			all = append(all, cost{scenario, queue, seconds * 1e9, row[2]})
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
	t := lab.Table{Header: []string{"Case " + scenario, "Ratio to the channel", "Time (ns)"}}
	for _, c := range all {
		if c.scenario == scenario {
			t.Rows = append(t.Rows, []string{c.queue, all.ratio(scenario, c.queue), fmt.Sprintf("%.1f ±%s", c.nanoseconds, c.spread)})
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
