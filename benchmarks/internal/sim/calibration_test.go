package sim_test

import (
	"encoding/csv"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/benchmarks/internal/sim"
	"github.com/qdisc/qdisc/fifo"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
	"github.com/qdisc/qdisc/red"
)

func dropTail(limit int) sim.NewQueue {
	return func(qdisc.Clock, uint64) (sim.Queue, error) { return fifo.New[sim.Packet](fifo.Config{Limit: limit}) }
}

// classicRED relies on the defaults, which are the settings of testdata/dumbbell.tcl.
func classicRED(limit int, ecn bool) sim.NewQueue {
	return func(clock qdisc.Clock, seed uint64) (sim.Queue, error) {
		return red.New[sim.Packet](red.Config{Limit: limit, ECN: ecn, Clock: clock, Seed: seed})
	}
}

// dumbbell is the scenario of testdata/dumbbell.tcl.
func dumbbell(queue sim.NewQueue, tcpFlows int, udp qdisc.Rate, rtts ...time.Duration) sim.Scenario {
	s := sim.Scenario{
		Links:    []sim.Link{{Rate: 10 * qdisc.Mbit, Queue: queue}},
		Duration: 100 * time.Second, Warmup: 20 * time.Second,
	}
	for i := range tcpFlows {
		s.Flows = append(s.Flows, sim.Flow{Source: sim.TCP{}, Group: "tcp", RTT: rtts[i%len(rtts)], Stagger: time.Second})
	}
	if udp > 0 {
		s.Flows = append(s.Flows, sim.Flow{Source: sim.Constant{Rate: udp, Jitter: true}, Group: "udp"})
	}
	return s
}

func TestAgreesWithNS2(t *testing.T) {
	longtest.SkipUnderRace(t)
	file, err := os.Open("testdata/ns2.csv")
	require.NoError(t, err)
	defer file.Close()
	reader := csv.NewReader(file)
	reader.Comment = '#'
	rows, err := reader.ReadAll()
	require.NoError(t, err)

	for _, row := range rows[1:] {
		t.Run(strings.Join(row[:5], ",")+","+row[9], func(t *testing.T) {
			t.Parallel()
			number := func(s string) float64 {
				v, err := strconv.ParseFloat(s, 64)
				require.NoError(t, err)
				return v
			}
			queue := dropTail(int(number(row[1])))
			if row[0] == "RED" {
				queue = classicRED(int(number(row[1])), row[9] == "ecn")
			}
			var rtts []time.Duration
			for ms := range strings.FieldsSeq(row[4]) {
				rtts = append(rtts, time.Duration(number(ms))*time.Millisecond)
			}
			s := dumbbell(queue, int(number(row[2])), qdisc.Rate(number(row[3]))*qdisc.Mbit, rtts...)
			for i := range int(number(row[2])) {
				s.Flows[i].Source = sim.TCP{Tahoe: row[9] == "tahoe"}
				if row[9] == "ecn" {
					s.Flows[i].TOS = qdisc.ECT0
				}
			}
			r := run(t, s)

			tcp, udp := r.Flows.Group("tcp"), r.Flows.Group("udp")
			t.Logf("got %.2f %.2f %.3f %.1f, ns-2 %v", tcp.Goodput(), udp.Goodput(), tcp.Jain(), r.Links[0].MeanQueue, row[5:])
			assert.InDelta(t, number(row[5]), tcp.Goodput(), 0.3, "TCP goodput")
			assert.InDelta(t, number(row[6]), udp.Goodput(), 0.3, "UDP goodput")
			assert.InEpsilon(t, number(row[8]), r.Links[0].MeanQueue, 0.2, "mean queue")
		})
	}
}

func BenchmarkRun(b *testing.B) {
	for _, flows := range []int{9, 1000} {
		b.Run(strconv.Itoa(flows), func(b *testing.B) {
			s := dumbbell(dropTail(780), flows, 5*qdisc.Mbit, sim.DefaultRTT)
			for b.Loop() {
				_, err := sim.Run(s)
				require.NoError(b, err)
			}
		})
	}
}
