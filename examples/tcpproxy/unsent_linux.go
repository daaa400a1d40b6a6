package main

import (
	"net"

	"golang.org/x/sys/unix"
)

const maxUnsent = 128 << 10

// limitUnsent keeps the kernel from taking megabytes for a client that does not read. A Link cannot tell those
// bytes from sent ones, so they would use up the client's share. Bytes in flight are not limited.
func limitUnsent(c net.Conn) {
	if raw, err := c.(*net.TCPConn).SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsent) // The proxy works without it.
		})
	}
}
