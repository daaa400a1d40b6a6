package packetconn

import (
	"errors"
	"net"
	"os"
	"sync"
	"time"
)

// kind is what the sender knows of how a socket blocks.
type kind uint8

const (
	opaque    kind = iota // a write may take any time, and cannot be taken back
	unixgram              // a write blocks while its peer does not read, and a deadline safely ends it
	kernelUDP             // writes are batched, and need not block; see udp_linux.go
)

// unixWriteTimeout is the deadline of a write that is not to wait for a Unix peer.
const unixWriteTimeout = time.Millisecond

// errBusy says that a packet was not sent because the socket would have blocked.
var errBusy = errors.New("packetconn: the socket is busy")

// socket is the sending side of a Conn's inner socket.
type socket struct {
	inner     net.PacketConn
	udp       *net.UDPConn // inner, if it is one
	kind      kind
	connected bool // udp has a peer

	kernel     kernelSocket
	deadlineMu sync.Mutex // holds a unixgram's deadline for one write
}

func (s *socket) open(inner net.PacketConn) {
	s.inner = inner
	_ = inner.SetWriteDeadline(time.Time{}) // A PacketConn that has no deadlines has none to clear.
	if s.udp, _ = inner.(*net.UDPConn); s.udp != nil {
		s.connected = s.udp.RemoteAddr() != nil
		if s.kernel.open(s.udp) {
			s.kind = kernelUDP
		}
	} else if local, _ := inner.LocalAddr().(*net.UnixAddr); local != nil && local.Net == "unixgram" {
		s.kind = unixgram
	} else if _, ok := inner.(*net.UnixConn); ok { // one that is not bound
		s.kind = unixgram
	}
}

// isNetSocket reports whether inner is one of package net's, for which net.ErrClosed means the whole socket.
func (s *socket) isNetSocket() bool {
	switch s.inner.(type) {
	case *net.UDPConn, *net.UnixConn, *net.IPConn:
		return true
	default:
		return false
	}
}

// send sends one or more packets from the front of run, all this socket's, and returns their number. If there is
// an error, it is that of the packet after those. Unless wait is set, that may be errBusy.
func (s *socket) send(w *batchWriter, run []*Packet, wait bool) (sent int, err error) {
	switch s.kind {
	case kernelUDP:
		return w.send(s, run, wait)
	case unixgram:
		err = s.sendUnix(run[0], wait)
	default:
		err = s.sendPlain(run[0], run[0].oob())
	}
	if err != nil {
		return 0, err
	}
	return 1, nil
}

// sendPlain sends a packet through package net.
func (s *socket) sendPlain(p *Packet, oob []byte) (err error) {
	switch payload := p.payload(); {
	case p.to.connected:
		_, _, err = s.udp.WriteMsgUDP(payload, oob, nil)
	case len(oob) > 0:
		addr, _ := p.to.addr().(*net.UDPAddr)
		_, _, err = s.udp.WriteMsgUDP(payload, oob, addr)
	case s.udp != nil && p.to.udp.IsValid():
		_, err = s.udp.WriteToUDPAddrPort(payload, p.to.udp) // allocates nothing, unlike WriteTo
	default:
		_, err = s.inner.WriteTo(payload, p.to.addr())
	}
	return err
}

// sendUnix returns errBusy even if wait is set, after stallTime, since a second peer may have come by then.
func (s *socket) sendUnix(p *Packet, wait bool) error {
	s.deadlineMu.Lock()
	defer s.deadlineMu.Unlock()
	patience := unixWriteTimeout
	if wait {
		patience = stallTime
	}
	_ = s.inner.SetWriteDeadline(time.Now().Add(patience)) // If the socket is closed, the write says so.
	err := s.sendPlain(p, nil)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return errBusy
	}
	return err
}
