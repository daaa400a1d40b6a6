package hostaddr_test

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/qdisc/qdisc/adapters/internal/hostaddr"
)

func TestPrefix(t *testing.T) {
	for addr, want := range map[string]string{
		"192.0.2.1":                            "192.0.2.1/32",
		"::ffff:192.0.2.1":                     "192.0.2.1/32",
		"64:ff9b::192.0.2.1":                   "192.0.2.1/32",
		"64:ff9b::198.51.100.7":                "198.51.100.7/32",
		"64:ff9b:1::192.0.2.1":                 "64:ff9b:1::c000:201/128",
		"2001:0:4136:e378:8000:63bf:3fff:fdd2": "192.0.2.45/32",
		"2002:c000:201:7::1":                   "192.0.2.1/32",
		"2001:db8::1:2:3:4":                    "2001:db8::/64",
		"fe80::1%eth0":                         "fe80::/64",
	} {
		assert.Equal(t, want, hostaddr.Prefix(netip.MustParseAddr(addr)).String(), addr)
	}
	assert.Zero(t, hostaddr.Prefix(netip.Addr{}))
}
