package packetconn_test

import (
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/packetconn"
	"github.com/qdisc/qdisc/flowkey"
	"github.com/qdisc/qdisc/spec"
)

// seeded keeps two flows from ever meeting in one of FQ-CoDel's queues by chance.
var seeded = flowkey.Config{Seed: 1}

// peer returns an address for a fakeSocket.
func peer(port int) *net.UDPAddr { return &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port} }

func newQueue(t *testing.T, line string) qdisc.Discipline[*packetconn.Packet] {
	t.Helper()
	q, err := spec.New[*packetconn.Packet](line)
	require.NoError(t, err)
	return q
}

// fakeSocket records its writes, for tests on fake time.
type fakeSocket struct {
	net.PacketConn
	before func(payload []byte, port int) error // may block or fail a write
	closed chan struct{}

	mu   sync.Mutex
	sent map[int][]sentPacket // by port
}

type sentPacket struct {
	payload string
	at      time.Time
}

func newFakeSocket() *fakeSocket {
	return &fakeSocket{closed: make(chan struct{}), sent: map[int][]sentPacket{}}
}

func (f *fakeSocket) LocalAddr() net.Addr              { return peer(0) }
func (f *fakeSocket) SetWriteDeadline(time.Time) error { return nil }

func (f *fakeSocket) Close() error {
	close(f.closed)
	return nil
}

func (f *fakeSocket) WriteTo(payload []byte, to net.Addr) (int, error) {
	port := to.(*net.UDPAddr).Port
	if f.before != nil {
		if err := f.before(payload, port); err != nil {
			return 0, err
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.sent[port] = append(f.sent[port], sentPacket{string(payload), time.Now()})
	return len(payload), nil
}

func (f *fakeSocket) sentTo(port int) []sentPacket {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.sent[port])
}

// offer writes packets of one size at a rate, until a write fails.
func offer(c net.PacketConn, to net.Addr, size int, rate qdisc.Rate) {
	for payload := make([]byte, size); ; time.Sleep(time.Duration(size) * 8 * time.Second / time.Duration(rate)) {
		if _, err := c.WriteTo(payload, to); err != nil {
			return
		}
	}
}
