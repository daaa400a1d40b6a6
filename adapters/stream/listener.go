package stream

import (
	"net"
	"net/netip"

	"github.com/qdisc/qdisc/adapters/internal/hostaddr"
)

// Listener returns ln with the writes of each accepted connection shaped, as by [Link.Conn].
//
// The function user names a connection's user. It is called in Accept, so it should not block. If it is nil,
// users are named by [ClientAddress].
func (l *Link) Listener(ln net.Listener, user func(net.Conn) string) net.Listener {
	return &listener{Listener: ln, user: user, wrap: l.Conn}
}

// ReadListener is like [Link.Listener], but shapes reads, as by [Link.ReadConn].
func (l *Link) ReadListener(ln net.Listener, user func(net.Conn) string) net.Listener {
	return &listener{Listener: ln, user: user, wrap: l.ReadConn}
}

type listener struct {
	net.Listener
	user func(net.Conn) string
	wrap func(net.Conn, string) net.Conn
}

func (ln *listener) Accept() (net.Conn, error) {
	c, err := ln.Listener.Accept()
	switch {
	case err != nil:
		return nil, err
	case ln.user == nil:
		return ln.wrap(c, ClientAddress(c)), nil
	default:
		return ln.wrap(c, ln.user(c)), nil
	}
}

// ClientAddress names a user by the remote address of c. An IPv4 host is named like "192.0.2.1", also when it
// arrives in an IPv6 address, such as through NAT64. An IPv6 host is named by its network, like "2001:db8::/64",
// because one subscriber can use every address in it. Clients with no IP address are all named "".
func ClientAddress(c net.Conn) string {
	remote := c.RemoteAddr()
	if _, unix := remote.(*net.UnixAddr); unix || remote == nil {
		return "" // A Unix peer chooses its own name, which may look like an IP address.
	}
	addr, err := netip.ParseAddrPort(remote.String())
	if err != nil {
		return ""
	}
	client := hostaddr.Prefix(addr.Addr())
	if client.IsSingleIP() {
		return client.Addr().String()
	}
	return client.String()
}
