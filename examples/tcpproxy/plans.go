package main

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/stream"
	"github.com/qdisc/qdisc/tenants"
)

// plan is one -plan flag.
type plan struct {
	hosts    netip.Prefix // the zero Prefix for the default plan
	weight   int
	down, up qdisc.Rate
}

// user returns the name that the plan's hosts share.
func (p plan) user() string {
	if p.hosts.IsSingleIP() {
		return p.hosts.Addr().String()
	}
	return p.hosts.String()
}

// plans are sorted from the longest prefix to the shortest, with the default last.
type plans []plan

// add reads a plan such as "192.0.2.0/24,weight=3,down=20mbit".
func (ps *plans) add(text string) (err error) {
	fields := strings.Split(strings.ToLower(text), ",")
	var p plan
	if p.hosts, err = parseHosts(strings.TrimSpace(fields[0])); err != nil {
		return err
	}
	for _, field := range fields[1:] {
		key, value, _ := strings.Cut(field, "=")
		switch value = strings.TrimSpace(value); strings.TrimSpace(key) {
		case "weight":
			if p.weight, err = strconv.Atoi(value); err != nil || p.weight < 1 {
				err = fmt.Errorf("the weight is %q, want a whole number from 1", value)
			}
		case "down":
			err = p.down.Set(value)
		case "up":
			err = p.up.Set(value)
		default:
			err = fmt.Errorf("unexpected %q, want weight=N, down=RATE or up=RATE", field)
		}
		if err != nil {
			return err
		}
	}
	if slices.ContainsFunc(*ps, func(other plan) bool { return other.hosts == p.hosts }) {
		return errors.New("these hosts have a plan already")
	}
	*ps = append(*ps, p)
	slices.SortFunc(*ps, func(a, b plan) int { return b.hosts.Bits() - a.hosts.Bits() })
	return nil
}

func parseHosts(text string) (netip.Prefix, error) {
	if text == "default" {
		return netip.Prefix{}, nil
	}
	hosts, err := netip.ParsePrefix(text)
	if addr, addrErr := netip.ParseAddr(text); addrErr == nil {
		hosts, err = addr.Prefix(addr.BitLen())
	}
	if hosts.Addr().Is4In6() {
		hosts = netip.PrefixFrom(hosts.Addr().Unmap(), hosts.Bits()-96)
	}
	if err != nil || !hosts.IsValid() {
		return hosts, fmt.Errorf(`a plan starts with an address, a prefix or "default", not %q`, text)
	}
	return hosts.Masked(), nil
}

// userOf names the client of a TCP connection.
func (ps plans) userOf(c net.Conn) string {
	addr := c.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap().WithZone("")
	for _, p := range ps {
		if p.hosts.Contains(addr) {
			return p.user()
		}
	}
	return stream.ClientAddress(c)
}

// link returns the Link of one direction, whose ceiling in each plan is given by ceiling.
func (ps plans) link(rate qdisc.Rate, ceiling func(plan) qdisc.Rate) (*stream.Link, error) {
	cfg := stream.Config{Rate: rate}
	if last := len(ps) - 1; last >= 0 && !ps[last].hosts.IsValid() {
		cfg.Default, ps = tenants.Plan{Weight: ps[last].weight, Max: ceiling(ps[last])}, ps[:last]
	}
	l, err := stream.New(cfg)
	if err != nil {
		return nil, fmt.Errorf("-plan default: %w", err)
	}
	for _, p := range ps {
		if err := l.SetPlan(p.user(), tenants.Plan{Weight: p.weight, Max: ceiling(p)}); err != nil {
			return nil, fmt.Errorf("-plan %s: %w", p.user(), err)
		}
	}
	return l, nil
}
