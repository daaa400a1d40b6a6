package main

import (
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// path is the two ends of a client's traffic. A socket on a wildcard address has to reply from the address that
// the client sent to, or the client's connected socket, or its NAT, discards the reply.
type path struct {
	client netip.AddrPort
	local  netip.Addr // zero if the socket has only one address, or the system does not tell
}

// askForLocalAddresses makes a wildcard socket tell where each datagram was sent, and returns a buffer for that.
func askForLocalAddresses(socket *net.UDPConn) (oob []byte) {
	if addr, ok := socket.LocalAddr().(*net.UDPAddr); !ok || !addr.IP.IsUnspecified() {
		return nil
	}
	// The socket may have either family or both, so one of these may fail. On Windows both do.
	_ = ipv4.NewPacketConn(socket).SetControlMessage(ipv4.FlagDst, true)
	_ = ipv6.NewPacketConn(socket).SetControlMessage(ipv6.FlagDst, true)
	return append(ipv4.NewControlMessage(ipv4.FlagDst), ipv6.NewControlMessage(ipv6.FlagDst)...)
}

// localAddress returns the address that a datagram's control messages say it was sent to.
func localAddress(oob []byte) netip.Addr {
	if len(oob) == 0 {
		return netip.Addr{}
	}
	var ip net.IP
	if cm := new(ipv4.ControlMessage); cm.Parse(oob) == nil && cm.Dst != nil {
		ip = cm.Dst
	} else if cm := new(ipv6.ControlMessage); cm.Parse(oob) == nil {
		ip = cm.Dst
	}
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}

// reply sends payload to a client, from the address that it sent to if that can be a source.
func reply(socket *net.UDPConn, payload []byte, to path) error {
	if to.local.IsValid() {
		oob := (&ipv6.ControlMessage{Src: to.local.AsSlice()}).Marshal()
		if to.local.Is4() {
			oob = (&ipv4.ControlMessage{Src: to.local.AsSlice()}).Marshal()
		}
		if _, _, err := socket.WriteMsgUDPAddrPort(payload, oob, to.client); err == nil {
			return nil
		}
		// It may be a broadcast or multicast address, or gone. Let the system choose.
	}
	_, err := socket.WriteToUDPAddrPort(payload, to.client)
	return err
}
