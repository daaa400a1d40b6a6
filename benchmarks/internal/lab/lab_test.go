package lab_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/benchmarks/internal/lab"
	"github.com/qdisc/qdisc/benchmarks/internal/sim"
)

var offered = lab.Metric{Name: "Offered", Digits: 1}

// loadGrid offers x Mbit/s during the first half of the run.
func loadGrid(source func(qdisc.Rate) sim.Source, rows ...lab.Discipline) lab.Grid {
	return lab.Grid{
		Name: "load", Rows: rows, Parameter: "Load", At: []float64{2, 8},
		Scenario: func(d lab.Discipline, x float64) sim.Scenario {
			return sim.Scenario{
				Links:    []sim.Link{d.Link(10*qdisc.Mbit, 100)},
				Flows:    []sim.Flow{{Source: source(qdisc.Rate(x) * qdisc.Mbit), Group: "all", Stop: 5 * time.Second}},
				Duration: 10 * time.Second, Sample: 5 * time.Second,
			}
		},
		Measure: func(r sim.Result, _ float64) lab.Values { return lab.Values{offered: r.Flows.Offered()} },
	}
}

func constant(rate qdisc.Rate) sim.Source { return sim.Constant{Rate: rate} }

func TestSweepFillsTablesAndCSV(t *testing.T) {
	var progress []int
	options := lab.Options{Seeds: 2, Scale: 0.1, Progress: func(_ string, done, total int) { progress = append(progress, total-done) }}
	files, err := lab.Run(lab.Experiment{Run: func(l *lab.Lab) {
		res := lab.Sweep(l, loadGrid(constant, lab.DropTail, lab.DropTail.Variant("Front", "drop_front")))
		table := res.Table(offered)
		table.InsertAfter("Drop-tail", offered.Row("↳ paper", 1.23))
		l.Table("load", table)
		assert.Equal(t, []string{"Front", "4.0", "40.0", "0.0"}, res.Summary(8, offered).Rows[1])
		assert.Equal(t, []string{"Front", "1.0", "4.0", "10.0–40.0", "0.0"}, res.Overview(offered).Rows[1])

		points := res.Timeline(lab.DropTail, 8, "all").Series[0].Points
		require.Len(t, points, 2)
		assert.InDelta(t, 0.25, points[0].X, 1e-9)
		assert.InDelta(t, 8, points[0].Y, 0.1)
	}}, options)
	require.NoError(t, err)

	assert.Equal(t, []int{7, 6, 5, 4, 3, 2, 1, 0}, progress)
	require.Len(t, files, 2)
	assert.Equal(t, "load.csv", files[0].Name)
	assert.Equal(t, 1+8*4, strings.Count(string(files[0].Data), "\n"))
	assert.Contains(t, string(files[0].Data), "\nFront,8,2,Offered,4.00")
	assert.Equal(t, ""+
		"| Load      | 2   | 8   |\n"+
		"| --------- | --- | --- |\n"+
		"| Drop-tail | 1.0 | 4.0 |\n"+
		"| ↳ paper   | 1.2 |     |\n"+
		"| Front     | 1.0 | 4.0 |\n", string(files[1].Data))
}

func TestSeedsDifferButRepeat(t *testing.T) {
	e := lab.Experiment{Run: func(l *lab.Lab) {
		res := lab.Sweep(l, loadGrid(func(rate qdisc.Rate) sim.Source { return sim.Churn{Rate: rate} }, lab.DropTail))
		assert.Positive(t, res.Get(lab.DropTail, 2, offered).Spread)
	}}
	first, err := lab.Run(e, lab.Options{Scale: 0.1})
	require.NoError(t, err)
	second, err := lab.Run(e, lab.Options{Scale: 0.1})
	require.NoError(t, err)
	assert.Equal(t, first, second)
}

func TestFirstErrorEndsAnExperiment(t *testing.T) {
	_, err := lab.Run(lab.Experiment{Name: "broken", Run: func(l *lab.Lab) {
		for _, word := range []string{"first", "second"} {
			res := lab.Sweep(l, loadGrid(constant, lab.DropTail.With(word)))
			l.Table(word, res.Table(offered))
			l.Plot(word, append(res.Panels(offered), res.Timeline(lab.DropTail, 2, "all"))...)
		}
	}}, lab.Options{})
	require.ErrorContains(t, err, "broken: Drop-tail at")
	assert.ErrorContains(t, err, "first")
}

func TestFormat(t *testing.T) {
	assert.Equal(t, "1.2 ±0.3", offered.Format(lab.Estimate{Mean: 1.23, Spread: 0.26}))
	assert.Equal(t, "1.2", offered.Format(lab.Estimate{Mean: 1.23, Spread: 0.04}))
}

func TestUpdateDocs(t *testing.T) {
	const other = "<!-- table: other -->\nkept\n<!-- end -->\n![](img/shown.png) ![](img/other.png)\n"
	root := t.TempDir()
	page, image := filepath.Join(root, "docs", "evidence", "page.md"), filepath.Join(root, "docs", "evidence", "img", "shown.png")
	require.NoError(t, lab.Save("", []lab.File{{Name: page, Data: []byte("Text\n<!-- table: a -->\nstale\n<!-- end -->\n" + other)}}))
	files := []lab.File{{Name: "a.md", Data: []byte("| $1 |\n")}, {Name: "shown.png", Data: []byte("1")}, {Name: "unused.png", Data: []byte("2")}}

	changed, err := lab.UpdateDocs(root, files)
	require.NoError(t, err)
	assert.Equal(t, []string{page, image}, changed)
	text, err := os.ReadFile(page)
	require.NoError(t, err)
	assert.Equal(t, "Text\n<!-- table: a -->\n\n| $1 |\n\n<!-- end -->\n"+other, string(text))

	changed, err = lab.UpdateDocs(root, files)
	require.NoError(t, err)
	assert.Empty(t, changed)

	// Replacing up to the next table's end would lose the text between them.
	require.NoError(t, lab.Save("", []lab.File{{Name: page, Data: []byte("<!-- table: a -->\nText\n" + other)}}))
	_, err = lab.UpdateDocs(root, files)
	assert.ErrorContains(t, err, "table a lacks its <!-- end -->")
}
