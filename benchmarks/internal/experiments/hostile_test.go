package experiments

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/benchmarks/internal/lab"
	"github.com/qdisc/qdisc/benchmarks/internal/sim"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

func runBriefly(t *testing.T, link sim.Link, flows []sim.Flow) sim.Flows {
	t.Helper()
	r, err := sim.Run(sim.Scenario{Links: []sim.Link{link}, Flows: flows, Duration: 30 * time.Second, Warmup: 10 * time.Second})
	require.NoError(t, err)
	return r.Flows
}

func TestTCPBesidePulsesGetsWhatFQCoDelGivesIt(t *testing.T) {
	longtest.SkipUnderRace(t)
	const ms = time.Millisecond
	for i, flows := range [][]sim.Flow{
		tcpFlows(3, pulse(qdisc.Gbit, 10*ms, 200*ms)),
		tcpFlows(1, pulse(200*qdisc.Mbit, 100*ms, 700*ms)),
		tcpFlows(8, pulse(400*qdisc.Mbit, 4*ms, 80*ms)),
	} {
		want := runBriefly(t, lab.FQCoDel.Link(10*qdisc.Mbit, 1000), flows).Group(tcpGroup).Goodput()
		for _, d := range []lab.Discipline{lab.FABA, fabaTarget, lab.FABAForPackets} {
			assert.Greater(t, runBriefly(t, d.Link(10*qdisc.Mbit, 1000), flows).Group(tcpGroup).Goodput(), 0.95*want, "%s, case %d", d.Name, i)
		}
	}
}

func TestCallWaitsNoLongerThanUnderFQCoDel(t *testing.T) {
	longtest.SkipUnderRace(t)
	flows := tcpFlows(3, pulse(200*qdisc.Mbit, 50*time.Millisecond, 500*time.Millisecond), call())
	for _, swapEvery := range []time.Duration{0, 3 * time.Second} {
		wait := func(d lab.Discipline) time.Duration {
			link := d.Link(30*qdisc.Mbit, 1000)
			link.OtherRate, link.SwapEvery = 5*qdisc.Mbit, swapEvery
			got := runBriefly(t, link, flows).Group(callGroup)[0]
			require.Greater(t, got.Delivered, 1000)
			return got.P99Delay
		}
		assert.Less(t, wait(lab.FABAForPackets), wait(lab.FQCoDel)+time.Millisecond, "swapping every %v", swapEvery)
	}
}
