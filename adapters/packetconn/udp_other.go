//go:build !linux

package packetconn

import "net"

// kernelSocket does nothing here: packets go through package net one by one, with their control messages unread.
type kernelSocket struct{}

func (*kernelSocket) open(*net.UDPConn) bool { return false }

func (*kernelSocket) readOptions(uintptr) {}

func (*kernelSocket) parseControl(_, oob []byte, _ destination) (control, []byte, error) {
	return control{}, oob, nil
}

type batchWriter struct{}

func (*batchWriter) send(s *socket, run []*Packet, _ bool) (int, error) {
	if err := s.sendPlain(run[0], run[0].oob()); err != nil {
		return 0, err
	}
	return 1, nil
}
