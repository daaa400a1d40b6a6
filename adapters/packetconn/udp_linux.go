package packetconn

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"syscall"
	"unsafe"
)

// mmsghdr is struct mmsghdr of sendmmsg(2).
type mmsghdr struct {
	hdr syscall.Msghdr
	_   uint32 // the bytes sent
}

// batchWriter sends packets with sendmmsg(2), and joins segments with UDP_SEGMENT. It holds the system call's
// arguments, so each goroutine that sends has its own. The zero value is ready.
//
// golang.org/x/net/ipv4 has such a call too, but it cannot be told not to block, and takes a net.Addr for each
// message.
type batchWriter struct {
	messages [batchSize]mmsghdr
	names    [batchSize]syscall.RawSockaddrInet6 // large enough for IPv4's
	vectors  [batchSize]syscall.Iovec
	controls [batchSize][]byte

	// The arguments and results of call, which is kept as a func value since making one allocates.
	callFunc func(fd uintptr) bool
	count    int
	wait     bool
	sent     int
	errno    syscall.Errno
}

// send is socket.send for a kernelUDP socket. The run has at most batchSize packets.
func (w *batchWriter) send(s *socket, run []*Packet, wait bool) (sent int, err error) {
	if !s.kernel.reaches(run[0].to) {
		if err := s.sendPlain(run[0], appendControl(nil, run[0], 0)); err != nil {
			return 0, err
		}
		return 1, nil
	}
	sent, err = w.sendBatch(s, run, true, wait)
	// The error may not be this packet's: a device can refuse segments that it would take one by one, and with
	// IP_RECVERR a write reports the ICMP error of an earlier one, to any peer. A connected socket has only one
	// peer, whose refusal must not be hidden.
	if refused := s.connected && errors.Is(err, syscall.ECONNREFUSED); err != nil && !errors.Is(err, errBusy) && !refused {
		sent, err = w.sendBatch(s, run, false, wait)
	}
	return sent, err
}

// reaches reports whether setName can write a destination's address. Package net sees to the others, such as
// those with a zone.
func (k *kernelSocket) reaches(to destination) bool {
	ip := to.udp.Addr()
	return to.connected || ip.Is4() || ip.Is6() && k.ipv6 && ip.Zone() == ""
}

// sendBatch makes one system call. It returns either the packets sent or the error of the first.
func (w *batchWriter) sendBatch(s *socket, run []*Packet, join, wait bool) (sent int, err error) {
	w.count, w.wait = 0, wait
	for i := 0; i < len(run) && s.kernel.reaches(run[i].to); w.count++ {
		n := 1
		if join {
			n = joinable(run[i:])
		}
		w.setMessage(s, w.vectors[i:i+n], run[i:i+n])
		i += n
	}
	if w.callFunc == nil {
		w.callFunc = w.call
	}
	err = s.kernel.raw.Write(w.callFunc)
	switch {
	case err != nil:
		return 0, err
	case w.errno == syscall.EAGAIN:
		return 0, errBusy
	case w.errno != 0:
		return 0, run[0].conn.opError("write", run[0].to.addr(), os.NewSyscallError("sendmmsg", w.errno))
	}
	for i := range w.sent {
		sent += int(w.messages[i].hdr.Iovlen)
	}
	return sent, nil
}

// joinable returns how many packets from the front of run the kernel would cut out of one write: all of one
// size but the last, which may be shorter.
func joinable(run []*Packet) int {
	first, n := run[0], 1
	for total := first.size; first.segment != 0 && n < len(run) && run[n-1].size == first.size; n++ {
		p := run[n]
		total += p.size
		if p.segment == 0 || p.size > first.size || total > maxPayload4 || p.to.udp != first.to.udp ||
			p.tos != first.tos || p.setsTOS != first.setsTOS || !bytes.Equal(p.oob(), first.oob()) {
			break
		}
	}
	return n
}

// setMessage fills in the next message.
func (w *batchWriter) setMessage(s *socket, vectors []syscall.Iovec, packets []*Packet) {
	for i, p := range packets {
		vectors[i].Base = unsafe.SliceData(p.buf.Bytes)
		vectors[i].SetLen(int(p.size))
	}
	first, hdr := packets[0], &w.messages[w.count].hdr
	*hdr = syscall.Msghdr{Iov: &vectors[0]}
	setLen(&hdr.Iovlen, len(vectors))
	if !first.to.connected {
		name := &w.names[w.count]
		hdr.Name, hdr.Namelen = (*byte)(unsafe.Pointer(name)), setName(name, first.to.udp, s.kernel.ipv6)
	}
	var segment int32
	if len(packets) > 1 {
		segment = first.size
	}
	oob := appendControl(w.controls[w.count][:0], first, segment)
	if w.controls[w.count] = oob; len(oob) > 0 {
		hdr.Control = &oob[0]
		hdr.SetControllen(len(oob))
	}
}

// setLen sets a field whose width depends on the processor.
func setLen[N uint32 | uint64](field *N, n int) { *field = N(n) }

// setName writes an address for a socket of either family, and returns its length.
func setName(name *syscall.RawSockaddrInet6, to netip.AddrPort, ipv6 bool) uint32 {
	*name = syscall.RawSockaddrInet6{Family: syscall.AF_INET6}
	binary.BigEndian.PutUint16(bytesOf(&name.Port), to.Port())
	if ipv6 {
		name.Addr = to.Addr().As16()
		return syscall.SizeofSockaddrInet6
	}
	name4 := (*syscall.RawSockaddrInet4)(unsafe.Pointer(name))
	name4.Family, name4.Addr = syscall.AF_INET, to.Addr().As4()
	return syscall.SizeofSockaddrInet4
}

// call is the function for syscall.RawConn.Write.
func (w *batchWriter) call(fd uintptr) (done bool) {
	for {
		sent, _, errno := syscall.Syscall6(sysSendmmsg, fd, uintptr(unsafe.Pointer(&w.messages[0])), uintptr(w.count), 0, 0, 0)
		if errno != syscall.EINTR {
			w.sent, w.errno = int(sent), errno
			return errno != syscall.EAGAIN || !w.wait
		}
	}
}
