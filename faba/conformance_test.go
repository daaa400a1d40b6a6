package faba_test

import (
	"testing"
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/faba"
	"github.com/qdisc/qdisc/hierarchy"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
)

// subject checks token conservation after every call, beside the contract.
func subject(cfg faba.Config) conformance.Subject {
	s := conformance.Subject{
		Marks: true, Fair: true, Reorders: cfg.Express, PicksVictim: cfg.Express,
		New: func(o conformance.Options) (conformance.Queue, error) {
			cfg := cfg
			cfg.Limit, cfg.LimitBytes, cfg.ECN, cfg.Seed, cfg.Clock = o.Limit, o.LimitBytes, o.ECN, o.Seed, o.Clock
			return faba.New[*conformance.Item](cfg)
		},
		Audit: func(q conformance.Queue) error { return q.(*faba.Queue[*conformance.Item]).Audit() },
	}
	if cfg.Tree != nil {
		s.Classes = 4
	}
	return s
}

// everything has weights that change from packet to packet and reach both ends of their range, a tree of
// three levels, an aggregate class, and a flow table that is always full.
func everything(published bool) faba.Config {
	return faba.Config{
		Published: published, MaxFlows: 7, Aggregate: []uint32{3},
		Weight: func(meta qdisc.Meta) int {
			if meta.Size == 500 {
				return 2
			}
			return [...]int{1, 3, -1, 7, 1 << 30}[meta.Size%5]
		},
		Tree: []hierarchy.Node{
			{Weight: 1, Class: 0},
			{Weight: 3, Children: []hierarchy.Node{
				{Weight: 1_000_000, Class: 1},
				{Weight: 2, Children: []hierarchy.Node{{Weight: 5, Class: 2}, {Class: 3}}},
			}},
		},
	}
}

func expressTree() faba.Config {
	cfg := everything(false)
	cfg.Express = true
	return cfg
}

func linear(fill float64) float64 { return max(0.1-fill/5, 0) }

func TestConformance(t *testing.T) {
	for name, cfg := range map[string]faba.Config{
		"Default":       {},
		"Target":        {Target: 10 * time.Millisecond},
		"Express":       faba.ForPackets(),
		"ExpressTree":   expressTree(),
		"Profile":       {Profile: linear},
		"Tree":          everything(false),
		"Published":     {Published: true},
		"PublishedTree": everything(true),
	} {
		t.Run(name, func(t *testing.T) { conformance.Run(t, subject(cfg)) })
	}
}

func FuzzDefault(f *testing.F)       { conformance.Fuzz(f, subject(faba.Config{})) }
func FuzzTarget(f *testing.F)        { conformance.Fuzz(f, subject(faba.Config{Target: time.Millisecond})) }
func FuzzExpress(f *testing.F)       { conformance.Fuzz(f, subject(faba.ForPackets())) }
func FuzzTree(f *testing.F)          { conformance.Fuzz(f, subject(everything(false))) }
func FuzzPublished(f *testing.F)     { conformance.Fuzz(f, subject(faba.Config{Published: true})) }
func FuzzPublishedTree(f *testing.F) { conformance.Fuzz(f, subject(everything(true))) }
