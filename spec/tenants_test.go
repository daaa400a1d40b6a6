package spec

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/flowkey"
	"github.com/qdisc/qdisc/tenants"
)

func TestTenantsGetTheirPlans(t *testing.T) {
	s, err := Parse("Tenants default (max 16 kbit/s) plans (class 1 weight 2, class 192.0.2.7 ceil 8kbit)")
	require.NoError(t, err)
	assert.Equal(t, "tenants default (max 16 kbit/s) plans (class 1 weight 2, class 192.0.2.7 max 8kbit)", s.String())
	s.Clock = func() time.Duration { return 0 }
	keys, err := flowkey.New(flowkey.Config{})
	require.NoError(t, err)
	for class, want := range map[uint32]time.Duration{1: 0, 2: time.Second / 2, keys.Class(netip.MustParseAddr("192.0.2.7")): time.Second} {
		q, err := Build[int](s)
		require.NoError(t, err)
		q.Enqueue(1, qdisc.Meta{Class: class, Size: 1000})
		q.Enqueue(2, qdisc.Meta{Class: class, Size: 1000})
		q.Dequeue()
		assert.InDelta(t, want, q.(*tenants.Queue[int]).RetryAfter(), 2e6, "class %d", class)
	}
}

func TestBadPlans(t *testing.T) {
	for line, want := range map[string]string{
		"tenants plans (class 1, class 0.0.0.1)":         "class 1 has two plans",
		"tenants plans (class 10.0.0.0/24)":              "for a prefix write its first address",
		"tenants plans (class 2001:db8::1)":              "for IPv6 call SetPlan",
		"tenants plans (class 1 weight 0)":               "no share at all",
		"tenants plans (class 1 weight 2000000)":         "class 1: tenants: Weight is 2000000",
		"tenants max_tenants 1 plans (class 1, class 2)": "MaxTenants is 1",
	} {
		q, err := New[int](line)
		require.ErrorContains(t, err, want)
		assert.Nil(t, q)
	}
}
