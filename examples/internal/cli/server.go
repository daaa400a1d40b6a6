package cli

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
)

// CheckServer refuses a forwarder's -to flag if it lacks a host or a port, or if it leads back to the forwarder. The
// flag's text is to, and server is what that resolves to. The kind of forwarder, such as "relay", is for the error.
func CheckServer(kind, to string, listen, server netip.AddrPort) error {
	local, host := listen.Addr().Unmap(), server.Addr().Unmap()
	wildcard := !local.IsValid() || local.IsUnspecified()
	switch {
	case server.Port() == 0 || !host.IsValid() || host.IsUnspecified():
		return fmt.Errorf("-to is %q, want a host and a port, such as 127.0.0.1:6000", to)
	case server.Port() == listen.Port() && (host == local || wildcard && isOwn(host)):
		return fmt.Errorf("-to is %q, which is the %s itself", to, kind)
	}
	return nil
}

// isOwn reports whether an address is one of this machine's.
func isOwn(host netip.Addr) bool {
	own, _ := net.InterfaceAddrs() // If they cannot be listed, loopback is still caught.
	return host.IsLoopback() || slices.ContainsFunc(own, func(addr net.Addr) bool {
		network, ok := addr.(*net.IPNet)
		return ok && network.IP.Equal(host.AsSlice())
	})
}
