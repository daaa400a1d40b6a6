package main

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httputil"
	"net/netip"
	"slices"
	"strings"

	"github.com/qdisc/qdisc/adapters/httpqueue"
)

// setForwarded tells the backend who the client is. What a trusted proxy has said of the client, the host and the
// scheme is kept, and that proxy is added to the chain. What anybody else has said is dropped.
func setForwarded(r *httputil.ProxyRequest, cfg httpqueue.Config) {
	const xff = "X-Forwarded-For"
	header := http.CanonicalHeaderKey(cfg.ForwardedHeader)
	r.Out.Header.Del(header) // ReverseProxy has already removed the usual ones.
	r.SetXForwarded()

	peer, _ := netip.ParseAddrPort(r.In.RemoteAddr)
	addr := peer.Addr().Unmap().WithZone("")
	_, onUnixSocket := r.In.Context().Value(http.LocalAddrContextKey).(*net.UnixAddr)
	trusted := slices.ContainsFunc(cfg.TrustedProxies, func(p netip.Prefix) bool {
		return p.Contains(addr) || p.Contains(netip.AddrFrom16(addr.As16())) && addr.Is4() && p.Addr().Is4In6()
	})
	if !trusted && (!onUnixSocket || !cfg.TrustUnixSocket) {
		return
	}
	for _, name := range []string{"X-Forwarded-Host", "X-Forwarded-Proto"} {
		if values := r.In.Header[name]; len(values) > 0 {
			r.Out.Header[name] = slices.Clone(values)
		}
	}
	if header == "" {
		header = xff
	}
	chain := slices.Clone(r.In.Header[header])
	switch {
	case !addr.IsValid(): // A Unix socket has no address to add.
	case header == xff:
		chain = append(chain, addr.String())
	case header == "Forwarded":
		chain = append(chain, fmt.Sprintf("for=%q", netip.AddrPortFrom(addr, peer.Port())))
	}
	if len(chain) > 0 {
		r.Out.Header.Set(header, strings.Join(chain, ", "))
	}
}
