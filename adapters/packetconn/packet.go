package packetconn

import (
	"math"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/internal/bufpool"
	"github.com/qdisc/qdisc/flowkey"
)

// Packet is a write that waits in the queue. It is exported only to name the discipline's item type.
type Packet struct {
	conn *Conn
	buf  *bufpool.Buffer // the payload, and then the control messages
	size int32           // of the payload
	to   destination
	control
}

func (p *Packet) payload() []byte { return p.buf.Bytes[:p.size] }
func (p *Packet) oob() []byte     { return p.buf.Bytes[p.size:] }

// control is the part of a write's control messages that the queue acts on.
type control struct {
	segment uint16    // the size that the write is cut into, or 0
	tos     qdisc.TOS // the packet's on the wire
	setsTOS bool      // tos is not the socket's own, so it takes a control message
}

// segments returns the number of packets that a write puts on the link.
func (c control) segments(size int) int {
	if c.segment == 0 || size <= int(c.segment) {
		return 1
	}
	return (size-1)/int(c.segment) + 1
}

// packetPool recycles packets and their buffers.
type packetPool struct {
	packets sync.Pool
	buffers bufpool.Pool
}

func (pool *packetPool) get(c *Conn, payload []byte, to destination, ctl control, oob []byte) *Packet {
	p, ok := pool.packets.Get().(*Packet)
	if !ok {
		p = new(Packet)
	}
	p.conn, p.size, p.to, p.control = c, int32(len(payload)), to, ctl
	p.buf = pool.buffers.Get(len(payload) + len(oob))
	copy(p.buf.Bytes, payload)
	copy(p.oob(), oob)
	return p
}

func (pool *packetPool) put(p *Packet) {
	pool.buffers.Put(p.buf)
	*p = Packet{}
	pool.packets.Put(p)
}

// destination is a copy of an address, since the caller of WriteTo may reuse the original.
type destination struct {
	key   uint64
	udp   netip.AddrPort // for the usual *net.UDPAddr, which is thus copied without an allocation
	other net.Addr

	connected bool // udp is the peer of a connected socket, which takes no address
}

// newDestination copies the address types of package net, and takes any other to be constant. It fails if
// addr is nil.
func newDestination(addr net.Addr, h *flowkey.Hasher) (destination, bool) {
	switch a := addr.(type) {
	case nil:
		return destination{}, false
	case *net.UDPAddr:
		if a == nil {
			return destination{}, false
		}
		if to, ok := udpDestination(a.AddrPort(), h); ok && uint(a.Port) <= math.MaxUint16 {
			return to, true
		}
		addr = &net.UDPAddr{IP: slices.Clone(a.IP), Port: a.Port, Zone: a.Zone} // for the socket to judge
	case *net.IPAddr:
		if a == nil {
			return destination{}, false
		}
		addr = &net.IPAddr{IP: slices.Clone(a.IP), Zone: a.Zone}
	case *net.UnixAddr:
		if a == nil {
			return destination{}, false
		}
		addr = new(*a)
	}
	return destination{key: h.String(addr.String()), other: addr}, true
}

// udpDestination fails for an address that package net gives a meaning of its own, such as an empty one.
func udpDestination(addr netip.AddrPort, h *flowkey.Hasher) (destination, bool) {
	ip := addr.Addr().Unmap()
	addr = netip.AddrPortFrom(ip, addr.Port())
	return destination{key: h.AddrPort(addr), udp: addr}, ip.IsValid() && !ip.IsUnspecified()
}

// addr returns an address that its receiver may keep.
func (d destination) addr() net.Addr {
	if d.other != nil {
		return d.other
	}
	return net.UDPAddrFromAddrPort(d.udp)
}
