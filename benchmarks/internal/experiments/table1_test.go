package experiments

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc/benchmarks/internal/lab"
	"github.com/qdisc/qdisc/benchmarks/internal/sim"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

// The other rows have gaps, which docs/evidence/results.md explains.
func TestTable1AgreesWithThePaper(t *testing.T) {
	longtest.SkipUnderRace(t)
	for _, d := range []lab.Discipline{lab.RED, lab.FABAPublished} {
		for i, buffer := range table1Buffers {
			s := table1Scenario(d, buffer)
			s.Duration = 40 * time.Second
			r, err := sim.Run(s)
			require.NoError(t, err)
			assert.InDelta(t, table1InThePaper[d.Name][i], table1Values(r, buffer)[tcpShare], 0.04, "%s at %v", d.Name, buffer)
		}
	}
}

// The values are those of the BRED paper's section 5.1.
func TestFloodBound(t *testing.T) {
	assert.InDelta(t, 0.2766, floodBound(1.5, 3, 7), 5e-5)
	assert.InDelta(t, 1.0174, floodBound(4.5, 2, 7), 5e-5)
	assert.InDelta(t, 1.0263, floodBound(4.5, 3, 4), 5e-5)
	assert.InDelta(t, 1.3295, floodBound(4.5, 2, 4), 5e-5)
}
