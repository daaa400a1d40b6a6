package choke_test

import (
	"testing"

	"github.com/qdisc/qdisc/choke"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
)

func subject(cfg choke.Config) conformance.Subject {
	return conformance.Subject{Marks: true, Fair: true, New: func(o conformance.Options) (conformance.Queue, error) {
		cfg := cfg
		cfg.Limit, cfg.LimitBytes, cfg.ECN, cfg.Seed, cfg.Clock = o.Limit, o.LimitBytes, o.ECN, o.Seed, o.Clock
		return choke.New[*conformance.Item](cfg)
	}}
}

// quick is a Smoothing at which the suite's short scripts reach the thresholds.
const quick = 0.05

func TestConformance(t *testing.T) {
	for name, cfg := range map[string]choke.Config{
		"Default":         {},
		"ThreeCandidates": {Candidates: 3, Smoothing: quick},
	} {
		t.Run(name, func(t *testing.T) { conformance.Run(t, subject(cfg)) })
	}
}

func FuzzContract(f *testing.F) {
	conformance.Fuzz(f, subject(choke.Config{MaxP: 0.5, Candidates: 3, Smoothing: quick}))
}
