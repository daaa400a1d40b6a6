package spec

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"strings"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/tenants"
)

// tenantsConfig is a Config for tenants, and the plans to set once the queue is built.
type tenantsConfig struct {
	tenants.Config
	Plans []classPlan
}

type classPlan struct {
	Class uint32
	Plan  tenants.Plan
}

func tenantsForm() *form {
	c := new(tenantsConfig)
	return &form{config: c, limit: &c.Limit, limitBytes: &c.LimitBytes, ecn: &c.ECN, seed: &c.Seed, clock: &c.Clock, own: []word{
		{"max_tenants", count(&c.MaxTenants), "most tenants told apart, and most plans"},
		{"default", group(planWords(&c.Default)...), "plan of a tenant that has none of its own"},
		{"plans classes", plans(&c.Plans), `each is "class N" or "class IPV4", and any of weight N and max RATE`},
		{"target", duration(&c.Target), "standing delay that is accepted"},
		{"interval", duration(&c.Interval), "how long it may be exceeded before a drop"},
		{"flows max_flows", count(&c.MaxFlows), "most flows told apart in each tenant"},
	}}
}

func planWords(p *tenants.Plan) []word {
	return []word{{names: "weight", value: weight(&p.Weight)}, {names: "max ceil", value: rate(&p.Max)}}
}

// plans reads tenants' plans: "(class 1 weight 2, class 10.0.0.7 max 5mbit)".
func plans(field *[]classPlan) value {
	seen := map[uint32]bool{}
	return list("PLAN, ...", "class 1 weight 2 max 5mbit", "class", func(s *scanner) error {
		var p classPlan
		class := scalar(&p.Class, "N", "3", nil, parseClass)
		err := readEntry(s, entry{word{names: "class", value: class}, planWords(&p.Plan)})
		if err == nil && seen[p.Class] {
			err = fmt.Errorf("class %d has two plans", p.Class)
		}
		seen[p.Class], *field = true, append(*field, p)
		return err
	})
}

// parseClass reads a number, or an IPv4 address as the number that flowkey gives it.
func parseClass(text string) (uint32, error) {
	if !strings.ContainsAny(text, ".:") {
		return parseUnsigned[uint32](text)
	}
	addr, err := netip.ParseAddr(text)
	if addr = addr.Unmap(); err != nil || !addr.Is4() {
		return 0, fmt.Errorf("%.60q is not a whole number or an IPv4 address: for a prefix write its first address, "+
			"and for IPv6 call SetPlan with flowkey's Class", text)
	}
	return binary.BigEndian.Uint32(addr.AsSlice()), nil
}

func buildTenants[T any](c *tenantsConfig) (qdisc.Discipline[T], error) {
	q, err := tenants.New[T](c.Config)
	if err != nil {
		return nil, err
	}
	for _, p := range c.Plans {
		if err := q.SetPlan(p.Class, p.Plan); err != nil {
			return nil, fmt.Errorf("class %d: %w", p.Class, err)
		}
	}
	return q, nil
}
