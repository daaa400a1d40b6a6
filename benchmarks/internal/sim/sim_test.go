package sim_test

import (
	"errors"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/benchmarks/internal/sim"
	"github.com/qdisc/qdisc/fifo"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

const ms = time.Millisecond

func run(t *testing.T, s sim.Scenario) sim.Result {
	t.Helper()
	r, err := sim.Run(s)
	require.NoError(t, err)
	return r
}

// oneLink measures seconds 2 to 10 of a 10 Mbit/s link.
func oneLink(queue sim.NewQueue, flows ...sim.Flow) sim.Scenario {
	return sim.Scenario{
		Links: []sim.Link{{Rate: 10 * qdisc.Mbit, Queue: queue}}, Flows: flows,
		Duration: 10 * time.Second, Warmup: 2 * time.Second,
	}
}

// gate is a long FIFO that refuses the packets that its function does not let pass.
type gate struct {
	sim.Queue
	pass func(qdisc.Meta) bool
}

func (g gate) Enqueue(p sim.Packet, meta qdisc.Meta) qdisc.Verdict {
	if !g.pass(meta) {
		return qdisc.Early
	}
	return g.Queue.Enqueue(p, meta)
}

func gated(pass func(now time.Duration, meta qdisc.Meta) bool) sim.NewQueue {
	return func(clock qdisc.Clock, seed uint64) (sim.Queue, error) {
		q, err := dropTail(10000)(clock, seed)
		return gate{q, func(meta qdisc.Meta) bool { return pass(clock(), meta) }}, err
	}
}

func TestSeedDecidesEverything(t *testing.T) {
	longtest.SkipUnderRace(t)
	s := oneLink(classicRED(100, false), append(sim.Flow{Source: sim.TCP{}}.Times(3), sim.Flow{Source: sim.Churn{Rate: qdisc.Mbit}})...)
	first := run(t, s)
	assert.Equal(t, first.Flows, run(t, s).Flows)
	s.Seed++
	assert.NotEqual(t, first.Flows, run(t, s).Flows)
}

func TestSourcesOfferTheirRates(t *testing.T) {
	for name, c := range map[string]struct {
		source sim.Source
		mbit   float64
	}{
		"constant": {sim.Constant{Rate: 2 * qdisc.Mbit}, 2},
		"jittered": {sim.Constant{Rate: 2 * qdisc.Mbit, Jitter: true}, 2},
		"on-off":   {sim.OnOff{Rate: 8 * qdisc.Mbit, On: 25 * ms, Off: 75 * ms}, 2},
		"random":   {sim.OnOff{Rate: 8 * qdisc.Mbit, On: 10 * ms, Off: 5 * ms, Random: true}, 5.4},
		"churn":    {sim.Churn{Rate: 2 * qdisc.Mbit}, 2},
		"telnet":   {sim.Telnet{Gap: 2 * ms}, 2.048},
		"window":   {sim.TCP{Window: 10}, 10 * 4096e-6 / 0.0326},
		"paced":    {sim.TCP{Window: 10, Paced: true}, 10 * 4096e-6 / 0.0326},
	} {
		t.Run(name, func(t *testing.T) {
			r := run(t, oneLink(dropTail(1000), sim.Flow{Source: c.source}))
			assert.InEpsilon(t, c.mbit, r.Flows.Offered(), 0.05)
			assert.InEpsilon(t, c.mbit, r.Flows.Goodput(), 0.05)
			assert.InEpsilon(t, c.mbit/10, r.Links[0].Use, 0.05)
			assert.Zero(t, r.Flows.Loss())
		})
	}
}

func TestOverloadFillsTheQueue(t *testing.T) {
	for _, front := range []bool{false, true} {
		queue := func(qdisc.Clock, uint64) (sim.Queue, error) {
			return fifo.New[sim.Packet](fifo.Config{Limit: 100, DropFront: front})
		}
		r := run(t, oneLink(queue, sim.Flow{Source: sim.Constant{Rate: 20 * qdisc.Mbit, Jitter: true}, Size: 1250}))
		link, wait := r.Links[0], 100*ms // a packet takes 1 ms
		if front {
			wait /= 2 // evictions move the queue too
		}
		assert.InDelta(t, 1, link.Use, 1e-9)
		assert.InDelta(t, 0.5, r.Flows.Loss(), 0.01)
		assert.InDelta(t, 100, link.MeanQueue, 1)
		assert.InEpsilon(t, 1250*link.MeanQueue, link.MeanQueueBytes, 1e-9)
		assert.InEpsilon(t, wait, link.MeanDelay, 0.02)
		assert.InEpsilon(t, wait, r.Flows.MeanDelay(), 0.02)
		assert.InEpsilon(t, wait, link.P99Delay, 0.08)
	}
}

func TestPoissonArrivalsWaitAsInTheory(t *testing.T) {
	// An M/D/1 queue at half load waits half a service time.
	r := run(t, oneLink(dropTail(1000), sim.Flow{Source: sim.Churn{Rate: 5 * qdisc.Mbit}, Size: 125}))
	assert.InEpsilon(t, 50*time.Microsecond, r.Links[0].MeanDelay, 0.05)
}

func TestFlowNumbers(t *testing.T) {
	for name, c := range map[string]struct {
		flow sim.Flow
		want int
	}{
		"one connection": {sim.Flow{Source: sim.TCP{Window: 2}}, 1},
		"sessions":       {sim.Flow{Source: sim.Sessions{TCP: sim.TCP{Window: 2}, Length: 2 * time.Second}}, 5},
		"churn":          {sim.Flow{Source: sim.Churn{Rate: 4096 * qdisc.Kbit}}, 10000},
		"churn, grouped": {sim.Flow{Source: sim.Churn{Rate: qdisc.Mbit}, ID: 7}, 1},
	} {
		t.Run(name, func(t *testing.T) {
			seen := map[qdisc.Meta]bool{}
			c.flow.Class, c.flow.TOS = 3, 40
			run(t, oneLink(gated(func(_ time.Duration, meta qdisc.Meta) bool {
				seen[meta] = true
				return true
			}), c.flow))
			assert.InEpsilon(t, c.want, len(seen), 0.05)
			for meta := range seen {
				require.Equal(t, qdisc.Meta{Flow: meta.Flow, Size: sim.DefaultSize, Class: 3, TOS: 40}, meta)
			}
		})
	}
}

func TestTransferTakesItsSlowStart(t *testing.T) {
	// Windows of 2, 4 and 8 are three round trips.
	f := run(t, oneLink(dropTail(100), sim.Flow{Source: sim.Transfers{Packets: 14}, RTT: 100 * ms})).Flows[0]
	assert.InEpsilon(t, 300*ms, f.TransferTime, 0.03)
	assert.Equal(t, 26, f.Transfers)
}

func TestTimeoutsBackOff(t *testing.T) {
	var sent []time.Duration
	f := run(t, oneLink(gated(func(now time.Duration, _ qdisc.Meta) bool {
		sent = append(sent, now.Round(100*ms))
		return false
	}), sim.Flow{Source: sim.TCP{}})).Flows[0]
	assert.Equal(t, []time.Duration{0, 0, time.Second, 3 * time.Second, 7 * time.Second}, sent)
	assert.Equal(t, 2, f.Timeouts)
}

func TestWindowFollowsTheResponseFunction(t *testing.T) {
	longtest.SkipUnderRace(t)
	// With one loss in 1/p packets, Reno's mean window is 1.22/√p. CUBIC's is 1.054·(RTT/p)^¾ if that is
	// more: RFC 9438, section 5.1.
	const period = 5000
	for name, c := range map[string]struct {
		tcp    sim.TCP
		rtt    time.Duration
		window float64
	}{
		"Reno":        {sim.TCP{}, 400 * ms, 1.22 * math.Sqrt(period)},
		"CUBIC, near": {sim.TCP{Cubic: true}, 20 * ms, 1.22 * math.Sqrt(period)},
		"CUBIC, far":  {sim.TCP{Cubic: true}, 400 * ms, 1.054 * math.Pow(0.4*period, 0.75)},
	} {
		t.Run(name, func(t *testing.T) {
			packets := 0
			queue := gated(func(time.Duration, qdisc.Meta) bool {
				packets++
				return packets%period != 200
			})
			f := run(t, sim.Scenario{
				Links: []sim.Link{{Rate: qdisc.Gbit, Queue: queue}}, Flows: []sim.Flow{{Source: c.tcp, RTT: c.rtt}},
				Duration: 1000 * c.rtt, Warmup: 400 * c.rtt,
			}).Flows[0]
			assert.InEpsilon(t, c.window, float64(f.Delivered)/600, 0.2)
			assert.Zero(t, f.Timeouts)
		})
	}
}

func TestMarksTakeThePlaceOfLosses(t *testing.T) {
	longtest.SkipUnderRace(t)
	s := oneLink(classicRED(400, true), sim.Flow{Source: sim.TCP{}, TOS: qdisc.ECT0})
	s.Warmup, s.Duration = 20*time.Second, 40*time.Second
	r := run(t, s)
	assert.Positive(t, r.Flows[0].Marked)
	assert.Zero(t, r.Flows[0].Lost)
	assert.Less(t, r.Links[0].MeanQueue, 120.0)
}

func TestPacingSpreadsAWindow(t *testing.T) {
	longestGap := func(paced bool) (longest time.Duration) {
		var last time.Duration
		run(t, oneLink(gated(func(now time.Duration, _ qdisc.Meta) bool {
			if now > time.Second {
				longest = max(longest, now-last)
			}
			last = now
			return true
		}), sim.Flow{Source: sim.TCP{Window: 20, Paced: paced}, RTT: 100 * ms}))
		return longest
	}
	assert.Greater(t, longestGap(false), 80*ms)
	assert.Less(t, longestGap(true), 25*ms)
}

func TestSecondBottleneck(t *testing.T) {
	s := oneLink(dropTail(100), sim.Flow{Source: sim.TCP{}, Path: []int{0, 1}}, sim.Flow{Source: sim.Constant{Rate: 3 * qdisc.Mbit}})
	s.Links = append(s.Links, sim.Link{Rate: 2 * qdisc.Mbit, Queue: dropTail(30)})
	r := run(t, s)
	assert.InDelta(t, 2, r.Flows[0].Goodput, 0.05)
	assert.InDelta(t, 3, r.Flows[1].Goodput, 0.01)
	assert.InDelta(t, 0.5, r.Links[0].Use, 0.01)
	assert.InEpsilon(t, r.Links[1].MeanDelay, r.Flows[0].MeanDelay, 0.02)
}

func TestSeriesAndHooksKeepTime(t *testing.T) {
	var clock qdisc.Clock
	var called []time.Duration
	s := oneLink(func(c qdisc.Clock, seed uint64) (sim.Queue, error) {
		clock = c
		return dropTail(10)(c, seed)
	}, sim.Flow{Source: sim.Constant{Rate: qdisc.Mbit}, Start: 2 * time.Second, Stop: 6 * time.Second})
	s.Sample = 2 * time.Second
	for _, at := range []time.Duration{7 * time.Second, time.Hour, ms} {
		s.Hooks = append(s.Hooks, sim.Hook{At: at, Do: func([]sim.Queue) { called = append(called, clock()) }})
	}
	assert.InDeltaSlice(t, []float64{0, 1, 1, 0, 0}, run(t, s).Flows.Series(), 0.01)
	assert.Equal(t, []time.Duration{ms, 7 * time.Second}, called)
}

func TestJain(t *testing.T) {
	assert.InDelta(t, 1, sim.Jain([]float64{3, 3, 3}), 1e-12)
	assert.InDelta(t, 0.25, sim.Jain([]float64{5, 0, 0, 0}), 1e-12)
	assert.Zero(t, sim.Jain(nil))
}

func TestBadScenarios(t *testing.T) {
	for want, spoil := range map[string]func(*sim.Scenario){
		"Warmup < Duration":    func(s *sim.Scenario) { s.Warmup = s.Duration },
		"link 0: want":         func(s *sim.Scenario) { s.Links[0].Rate = 0 },
		"hook 0":               func(s *sim.Scenario) { s.Hooks = []sim.Hook{{}} },
		"flow 0: no Source":    func(s *sim.Scenario) { s.Flows[0].Source = nil },
		"flow 0: Constant":     func(s *sim.Scenario) { s.Flows[0].Source = sim.Constant{} },
		"flow 0: Sessions":     func(s *sim.Scenario) { s.Flows[0].Source = sim.Sessions{} },
		"Path has link 1":      func(s *sim.Scenario) { s.Flows[0].Path = []int{1} },
		"must not be negative": func(s *sim.Scenario) { s.Flows[0].RTT = -1 },
		"link 0: broken": func(s *sim.Scenario) {
			s.Links[0].Queue = func(qdisc.Clock, uint64) (sim.Queue, error) { return nil, errors.New("broken") }
		},
	} {
		s := oneLink(dropTail(10), sim.Flow{Source: sim.TCP{}})
		spoil(&s)
		_, err := sim.Run(s)
		assert.ErrorContains(t, err, want)
	}
}
