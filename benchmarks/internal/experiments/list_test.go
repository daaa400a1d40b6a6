package experiments_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc/benchmarks/internal/experiments"
	"github.com/qdisc/qdisc/benchmarks/internal/lab"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

func TestEveryExperimentRuns(t *testing.T) {
	longtest.SkipUnderRace(t)
	written, complete := map[string]bool{}, 0
	for _, e := range experiments.All() {
		t.Run(e.Name, func(t *testing.T) {
			files, err := lab.Run(e, lab.Options{Seeds: 1, Scale: 0.002})
			require.NoError(t, err)
			require.NotEmpty(t, files)
			for _, f := range files {
				assert.NotEmpty(t, f.Data, f.Name)
				assert.False(t, written[f.Name], "%s is written twice", f.Name)
				written[f.Name] = true
			}
			complete++
		})
	}
	if complete < len(experiments.All()) {
		return
	}
	shown, err := lab.DocTables("../../..")
	require.NoError(t, err)
	for _, name := range shown {
		// Command ratios writes the tables on speed.
		assert.True(t, written[name] || strings.HasPrefix(name, "speed"), "the docs show %s, which no experiment writes", name)
	}
}
