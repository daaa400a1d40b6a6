package greenmh_test

import (
	"testing"
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/greenmh"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
)

func subject(cfg greenmh.Config) conformance.Subject {
	return conformance.Subject{
		Marks: true, Fair: true,
		New: func(o conformance.Options) (conformance.Queue, error) {
			cfg := cfg
			cfg.Limit, cfg.LimitBytes, cfg.ECN, cfg.Seed, cfg.Clock = o.Limit, o.LimitBytes, o.ECN, o.Seed, o.Clock
			return greenmh.New[*conformance.Item](cfg)
		},
		Audit: func(q conformance.Queue) error { return q.(*greenmh.Queue[*conformance.Item]).Audit(cfg.MaxFlows) },
	}
}

// patchy knows the round trips of some flows, and gives absurd ones for others.
func patchy(flow uint64) time.Duration {
	return [...]time.Duration{0, 20 * time.Millisecond, 90 * time.Millisecond, -1, 1, 1<<63 - 1}[flow%6]
}

func TestConformance(t *testing.T) {
	for name, cfg := range map[string]greenmh.Config{
		"Estimated":    {},
		"Supplied":     {RoundTrip: patchy, MaxFlows: 2},
		"Published":    {Published: true},
		"Proportional": {Mode: greenmh.Proportional},
		"GREEN":        {Mode: greenmh.GREEN, Rate: 10 * qdisc.Mbit, RoundTrip: patchy},
	} {
		t.Run(name, func(t *testing.T) { conformance.Run(t, subject(cfg)) })
	}
}

func FuzzContract(f *testing.F) {
	conformance.Fuzz(f, subject(greenmh.Config{RoundTrip: patchy, MaxFlows: 3}))
}
