package packetconn_test

import (
	"errors"
	"net"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc/adapters/packetconn"
)

// slowSockets returns a UDP socket that blocks, and its receiver. They are in a network namespace of their own,
// whose loopback carries 10 Mbit/s.
func slowSockets(t *testing.T) (sender, receiver *net.UDPConn) {
	t.Helper()
	done := make(chan error)
	go func() {
		runtime.LockOSThread() // for good: the thread ends with this goroutine
		if err := syscall.Unshare(syscall.CLONE_NEWNET); err != nil {
			done <- err
			return
		}
		up := exec.Command("ip", "link", "set", "lo", "up").Run()
		slow := exec.Command("tc", strings.Fields("qdisc add dev lo root tbf rate 10mbit burst 3000 limit 1000000")...).Run()
		var err1, err2 error
		sender, err1 = net.ListenUDP("udp4", peer(0))
		receiver, err2 = net.ListenUDP("udp4", peer(0))
		done <- errors.Join(up, slow, err1, err2)
	}()
	err := <-done
	if err != nil {
		t.Skip("needs root and iproute2: ", err)
	}
	t.Cleanup(func() { sender.Close(); receiver.Close() })
	require.NoError(t, sender.SetWriteBuffer(4096))
	require.NoError(t, receiver.SetReadBuffer(1<<20))
	return sender, receiver
}

func TestAFullUDPSocketLosesNothing(t *testing.T) {
	packet := func(i int) string { return strconv.Itoa(i) + string(make([]byte, 1000)) }
	for name, open := range map[string]func(net.PacketConn) net.PacketConn{
		"alone": func(socket net.PacketConn) net.PacketConn {
			return wrap(t, socket, newFIFO(t, 100), packetconn.Config{})
		},
		"on a shared link": func(socket net.PacketConn) net.PacketConn {
			return join(t, newLink(t, newFIFO(t, 100), packetconn.Config{}), socket, packetconn.Share{})
		},
	} {
		sender, receiver := slowSockets(t)
		c := open(sender)
		for i := range 80 {
			write(t, c, packet(i), receiver.LocalAddr())
		}
		for i := range 80 {
			require.Equal(t, packet(i), read(t, receiver), name)
		}
	}
}
