package sim

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/qdisc/qdisc/internal/base/random"
)

// network is a scenario in motion.
type network struct {
	agenda
	links  []*link
	flows  []*flow
	lastID uint64
}

// Run simulates a scenario. The same scenario always gives the same result.
func Run(s Scenario) (Result, error) {
	n, err := newNetwork(s)
	if err != nil {
		return Result{}, fmt.Errorf("sim: %w", err)
	}
	for _, h := range n.pauses(s) {
		n.runUntil(h.At)
		h.Do(n.queues())
	}
	n.runUntil(s.Duration)

	var r Result
	for _, l := range n.links {
		r.Links = append(r.Links, l.result(s.Duration-s.Warmup))
	}
	for _, f := range n.flows {
		r.Flows = append(r.Flows, f.result(s.Duration-s.Warmup))
	}
	return r, nil
}

func newNetwork(s Scenario) (*network, error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	// Fresh flow numbers start far above those that a scenario would choose.
	n := &network{lastID: 1 << 40}
	// Each link and flow draws from a stream of its own, so that every discipline meets the same traffic.
	seeds := random.New(s.Seed<<1 | 1)
	for i, cfg := range s.Links {
		l, err := newLink(n, cfg, seeds.Uint64()|1)
		if err != nil {
			return nil, fmt.Errorf("link %d: %w", i, err)
		}
		n.links = append(n.links, l)
	}
	for i, cfg := range s.Flows {
		n.flows = append(n.flows, newFlow(n, i, cfg.withDefaults(), seeds.Uint64()|1))
	}
	return n, nil
}

// pauses returns, in order, the scenario's hooks and the simulator's own.
func (n *network) pauses(s Scenario) []Hook {
	var hooks []Hook
	for t := s.Sample; t > 0 && t <= s.Duration; t += s.Sample {
		hooks = append(hooks, Hook{t, func([]Queue) { n.sample(s.Sample) }})
	}
	hooks = append(hooks, Hook{s.Warmup, func([]Queue) { n.startMeasuring() }})
	hooks = append(hooks, s.Hooks...)
	slices.SortStableFunc(hooks, func(a, b Hook) int { return cmp.Compare(a.At, b.At) })
	return slices.DeleteFunc(hooks, func(h Hook) bool { return h.At > s.Duration })
}

func (n *network) queues() []Queue {
	queues := make([]Queue, len(n.links))
	for i, l := range n.links {
		queues[i] = l.queue
	}
	return queues
}

func (n *network) startMeasuring() {
	for _, l := range n.links {
		l.startMeasuring()
	}
	for _, f := range n.flows {
		f.tally = flowTally{}
	}
}

func (n *network) sample(step time.Duration) {
	for _, l := range n.links {
		l.series = append(l.series, float64(l.queue.Len()))
	}
	for _, f := range n.flows {
		f.series = append(f.series, f.mbit(f.sinceSample, step))
		f.sinceSample = 0
	}
}
