package packetconn

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"github.com/qdisc/qdisc"
)

// UDPConn stands in for a [net.UDPConn] whose writes go through a discipline. It has all that type's methods but
// File, so quic-go keeps segmentation offload, ECN, path MTU discovery and its source address on a wildcard socket.
//
// Every write behaves as [Conn.WriteTo] does, except that it never returns an earlier packet's error: those go
// to Config.OnError or Drain. Control messages stay with their packet. On Linux there is more:
//
//   - A write with UDP_SEGMENT is queued as its segments. Each is a packet to the discipline and in Stats, and
//     segments that leave together are joined again.
//   - The discipline sees the TOS that a control message or the socket's option sets, and its marks reach the wire.
//   - Packets that leave together take one system call.
//
// Elsewhere a write is one packet of its whole size, and a discipline drops where it would have marked.
//
// A UDPConn also has every method of [Conn], such as [Conn.Drain], [Conn.SetRate] and [Conn.Stats].
type UDPConn struct {
	*plainConn
	peer destination // of a connected socket
}

// plainConn lets a UDPConn embed a Conn without exporting it as a field. A write to that would lose the socket's TOS
// and segment size.
type plainConn = Conn

var _ net.Conn = (*UDPConn)(nil)

// NewUDP is like [New], but returns a wrapper with the methods of a [net.UDPConn].
func NewUDP(inner *net.UDPConn, q qdisc.Discipline[*Packet], cfg Config) (*UDPConn, error) {
	c, err := newPrivate(inner, q, cfg, true)
	if err != nil {
		return nil, err
	}
	return newUDPConn(c), nil
}

func newUDPConn(c *Conn) *UDPConn {
	u := &UDPConn{plainConn: c}
	if remote, ok := c.udp.RemoteAddr().(*net.UDPAddr); ok {
		u.peer, _ = udpDestination(remote.AddrPort(), c.link.peers)
		u.peer.connected = true
	}
	return u
}

// Write queues a copy of payload for the peer of a connected socket.
func (u *UDPConn) Write(payload []byte) (int, error) {
	n, _, err := u.WriteMsgUDP(payload, nil, nil)
	return n, err
}

// WriteTo queues a copy of payload for addr, which must be a [*net.UDPAddr].
func (u *UDPConn) WriteTo(payload []byte, addr net.Addr) (int, error) {
	udp, ok := addr.(*net.UDPAddr)
	if !ok {
		return 0, u.opError("write", addr, syscall.EINVAL)
	}
	return u.WriteToUDP(payload, udp)
}

// WriteToUDP queues a copy of payload for addr.
func (u *UDPConn) WriteToUDP(payload []byte, addr *net.UDPAddr) (int, error) {
	if addr == nil {
		return 0, u.opError("write", nil, errNoAddress)
	}
	n, _, err := u.WriteMsgUDP(payload, nil, addr)
	return n, err
}

// WriteToUDPAddrPort queues a copy of payload for addr.
func (u *UDPConn) WriteToUDPAddrPort(payload []byte, addr netip.AddrPort) (int, error) {
	if !addr.IsValid() {
		return 0, u.opError("write", nil, errNoAddress)
	}
	n, _, err := u.WriteMsgUDPAddrPort(payload, nil, addr)
	return n, err
}

// WriteMsgUDP queues a copy of payload and of the control messages in oob for addr, which is nil on a connected
// socket.
func (u *UDPConn) WriteMsgUDP(payload, oob []byte, addr *net.UDPAddr) (n, oobn int, err error) {
	if addr == nil {
		return u.WriteMsgUDPAddrPort(payload, oob, netip.AddrPort{})
	}
	to, _ := newDestination(addr, u.link.peers)
	return u.writeMsg(payload, oob, to, addr)
}

// WriteMsgUDPAddrPort is like WriteMsgUDP, with the zero AddrPort on a connected socket.
func (u *UDPConn) WriteMsgUDPAddrPort(payload, oob []byte, addr netip.AddrPort) (n, oobn int, err error) {
	to, ok := udpDestination(addr, u.link.peers)
	switch {
	case ok:
		return u.writeMsg(payload, oob, to, nil)
	case addr.IsValid():
		return u.WriteMsgUDP(payload, oob, net.UDPAddrFromAddrPort(addr))
	case u.connected:
		return u.writeMsg(payload, oob, u.peer, nil)
	default:
		return 0, 0, u.opError("write", nil, errNoAddress)
	}
}

func (u *UDPConn) writeMsg(payload, oob []byte, to destination, addr net.Addr) (n, oobn int, err error) {
	var scratch [128]byte
	ctl, others, err := u.kernel.parseControl(scratch[:0], oob, to)
	if err == nil {
		err = u.write(payload, to, addr, ctl, others)
	}
	if err != nil {
		return 0, 0, u.opError("write", to.addr(), err)
	}
	return len(payload), len(oob), nil
}

// SyscallConn returns the socket's raw connection, for setting options and for reading. Its Write method would
// send past the queue, so it fails with an error that wraps [errors.ErrUnsupported]. So does WriteBatch in
// golang.org/x/net/ipv4 and ipv6, which uses it; write the messages one by one, and the queue batches them.
func (u *UDPConn) SyscallConn() (syscall.RawConn, error) {
	raw, err := u.udp.SyscallConn()
	if err != nil {
		return nil, err
	}
	return rawConn{raw, u}, nil
}

type rawConn struct {
	syscall.RawConn
	owner *UDPConn
}

func (r rawConn) Control(f func(fd uintptr)) error {
	return r.RawConn.Control(func(fd uintptr) {
		f(fd)
		r.owner.kernel.readOptions(fd)
	})
}

func (r rawConn) Write(func(fd uintptr) bool) error {
	return r.owner.opError("raw-write", nil, fmt.Errorf("a raw write would pass the queue: %w", errors.ErrUnsupported))
}

// RemoteAddr returns the peer of a connected socket, and otherwise nil.
func (u *UDPConn) RemoteAddr() net.Addr { return u.udp.RemoteAddr() }

// Read reads from the socket. No queue is involved.
func (u *UDPConn) Read(b []byte) (int, error) { return u.udp.Read(b) }

// ReadFromUDP reads from the socket, as [net.UDPConn.ReadFromUDP] does.
func (u *UDPConn) ReadFromUDP(b []byte) (n int, addr *net.UDPAddr, err error) {
	return u.udp.ReadFromUDP(b)
}

// ReadFromUDPAddrPort reads from the socket, as [net.UDPConn.ReadFromUDPAddrPort] does.
func (u *UDPConn) ReadFromUDPAddrPort(b []byte) (n int, addr netip.AddrPort, err error) {
	return u.udp.ReadFromUDPAddrPort(b)
}

// ReadMsgUDP reads from the socket, as [net.UDPConn.ReadMsgUDP] does.
func (u *UDPConn) ReadMsgUDP(b, oob []byte) (n, oobn, flags int, addr *net.UDPAddr, err error) {
	return u.udp.ReadMsgUDP(b, oob)
}

// ReadMsgUDPAddrPort reads from the socket, as [net.UDPConn.ReadMsgUDPAddrPort] does.
func (u *UDPConn) ReadMsgUDPAddrPort(b, oob []byte) (n, oobn, flags int, addr netip.AddrPort, err error) {
	return u.udp.ReadMsgUDPAddrPort(b, oob)
}
