package fred_test

import (
	"testing"

	"github.com/qdisc/qdisc/fred"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
)

func subject(cfg fred.Config) conformance.Subject {
	return conformance.Subject{Marks: true, Fair: true, New: func(o conformance.Options) (conformance.Queue, error) {
		cfg := cfg
		cfg.Limit, cfg.LimitBytes, cfg.ECN, cfg.Seed, cfg.Clock = o.Limit, o.LimitBytes, o.ECN, o.Seed, o.Clock
		return fred.New[*conformance.Item](cfg)
	}}
}

// quick is a configuration in which the suite's short scripts reach the thresholds.
func quick() fred.Config { return fred.Config{Smoothing: 0.05, MaxP: 0.2} }

func TestConformance(t *testing.T) {
	t.Run("Default", func(t *testing.T) { conformance.Run(t, subject(fred.Config{})) })
	t.Run("Quick", func(t *testing.T) { conformance.Run(t, subject(quick())) })
}

func FuzzContract(f *testing.F) { conformance.Fuzz(f, subject(quick())) }
