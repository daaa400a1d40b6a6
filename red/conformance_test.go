package red_test

import (
	"testing"

	"github.com/qdisc/qdisc/internal/testkit/conformance"
	"github.com/qdisc/qdisc/red"
)

func subject(cfg red.Config) conformance.Subject {
	return conformance.Subject{Marks: true, New: func(o conformance.Options) (conformance.Queue, error) {
		cfg := cfg
		cfg.Limit, cfg.LimitBytes, cfg.ECN, cfg.Seed, cfg.Clock = o.Limit, o.LimitBytes, o.ECN, o.Seed, o.Clock
		return red.New[*conformance.Item](cfg)
	}}
}

// quick is a Smoothing at which the suite's short scripts reach the thresholds.
const quick = 0.05

func TestConformance(t *testing.T) {
	for name, cfg := range map[string]red.Config{
		"Classic":  {},
		"Gentle":   {Gentle: true, Smoothing: quick, MaxP: 0.5},
		"Adaptive": {Mode: red.Adaptive, Smoothing: quick, MaxP: 0.1},
		"WRED":     {Mode: red.WRED},
		"RIO":      {Mode: red.RIO, Smoothing: quick, High: red.Profile{MaxP: 0.5}},
	} {
		t.Run(name, func(t *testing.T) { conformance.Run(t, subject(cfg)) })
	}
}

func FuzzClassic(f *testing.F) { conformance.Fuzz(f, subject(red.Config{Smoothing: quick})) }

func FuzzAdaptive(f *testing.F) {
	conformance.Fuzz(f, subject(red.Config{Mode: red.Adaptive, Smoothing: quick}))
}

func FuzzRIO(f *testing.F) { conformance.Fuzz(f, subject(red.Config{Mode: red.RIO, Smoothing: quick})) }
