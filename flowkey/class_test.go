package flowkey_test

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc/flowkey"
)

func TestParseFillsClass(t *testing.T) {
	for _, hosts := range [][2]string{{a4, b4}, {a6, b6}, {"64:ff9b::" + a4, b6}} {
		src, dst := netip.MustParseAddr(hosts[0]), netip.MustParseAddr(hosts[1])
		for _, proto := range []byte{tcp, icmp} { // with the shortcut and without
			packet := ip(hosts[0], hosts[1], proto, ports(1, 2))
			for _, cfg := range []flowkey.Config{{}, {IPv4Prefix: 20, IPv6Prefix: 56}, {By: flowkey.Destination}} {
				plain := hasher(t, cfg)
				for by, want := range map[flowkey.Grouping]uint32{0: 0, flowkey.Source: plain.Class(src), flowkey.Destination: plain.Class(dst)} {
					cfg.ClassBy = by
					meta, err := hasher(t, cfg).Parse(packet)
					require.NoError(t, err)
					assert.Equal(t, want, meta.Class, "%v with %+v", hosts, cfg)
					assert.Equal(t, key(t, plain, packet), meta.Flow)
				}
			}
		}
	}
}

func TestClassOfAnAddress(t *testing.T) {
	h := hasher(t, flowkey.Config{IPv4Prefix: 24, IPv6Prefix: 64})
	class := func(addr string) uint32 { return h.Class(netip.MustParseAddr(addr)) }
	for _, addr := range []string{"192.0.2.1", "192.0.2.255", "::ffff:192.0.2.7", "64:ff9b::192.0.2.9"} {
		assert.Equal(t, uint32(0xc0000200), class(addr), addr)
	}
	assert.Equal(t, class("2001:db8::1"), class("2001:db8::ffff:2%eth0"))
	assert.Equal(t, class("::"), h.Class(netip.Addr{}))
	assert.NotEqual(t, class(a6), hasher(t, flowkey.Config{IPv6Prefix: 64, Seed: 2}).Class(netip.MustParseAddr(a6)))

	seen := map[uint32]bool{}
	for i := range 5000 {
		seen[h.Class(netip.AddrFrom16([16]byte{0x20, 0x01, 6: byte(i >> 8), 7: byte(i)}))] = true
	}
	assert.Len(t, seen, 5000)

	_, err := flowkey.New(flowkey.Config{ClassBy: flowkey.HostPair})
	assert.EqualError(t, err, "flowkey: ClassBy is 3, want 0, Source or Destination")
}

func TestHostsBehindNAT64AreToldApart(t *testing.T) {
	const host, neighbor, stranger = "64:ff9b::192.0.2.1", "64:ff9b::192.0.2.2", "64:ff9b::198.51.100.7"
	for _, by := range []flowkey.Grouping{flowkey.FiveTuple, flowkey.Source, flowkey.Destination, flowkey.HostPair} {
		h := hasher(t, flowkey.Config{By: by, IPv4Prefix: 24, IPv6Prefix: 64})
		from := func(addr string) uint64 { return key(t, h, ip(addr, b6, udp, ports(1, 2))) }
		to := func(addr string) uint64 { return key(t, h, ip(b6, addr, udp, ports(1, 2))) }
		assert.Equal(t, by == flowkey.Destination, from(host) == from(stranger), by)
		assert.Equal(t, by == flowkey.Source, to(host) == to(stranger), by)
		assert.Equal(t, from(host), from(neighbor), by)
		assert.Equal(t, to(host), to(neighbor), by)
	}
}
