package packetconn_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"reflect"
	"runtime/debug"
	"slices"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/packetconn"
)

const udpSegment, udpGRO = 103, 104

func listenUDP(t *testing.T, network, address string) *net.UDPConn {
	t.Helper()
	socket, err := net.ListenPacket(network, address)
	if err != nil {
		t.Skip(err)
	}
	t.Cleanup(func() { socket.Close() })
	return socket.(*net.UDPConn)
}

func wrapUDP(t *testing.T, inner *net.UDPConn, q qdisc.Discipline[*packetconn.Packet], cfg packetconn.Config) *packetconn.UDPConn {
	t.Helper()
	c, err := packetconn.NewUDP(inner, q, cfg)
	require.NoError(t, err)
	t.Cleanup(func() { c.Close() })
	return c
}

func setOption(t *testing.T, c syscall.Conn, level, name, value int) {
	t.Helper()
	raw, err := c.SyscallConn()
	require.NoError(t, err)
	require.NoError(t, raw.Control(func(fd uintptr) { err = syscall.SetsockoptInt(int(fd), level, name, value) }))
	require.NoError(t, err)
}

func message(level, name int32, data []byte) []byte {
	b := make([]byte, syscall.CmsgSpace(len(data)))
	h := (*syscall.Cmsghdr)(unsafe.Pointer(&b[0]))
	h.Level, h.Type = level, name
	h.SetLen(syscall.CmsgLen(len(data)))
	copy(b[syscall.CmsgLen(0):], data)
	return b
}

func segments(size uint16) []byte {
	return message(syscall.IPPROTO_UDP, udpSegment, binary.NativeEndian.AppendUint16(nil, size))
}

func addrOf(c net.PacketConn) *net.UDPAddr { return c.LocalAddr().(*net.UDPAddr) }

// receive returns a packet, the first byte of its first control message, and its source.
func receive(t *testing.T, c *net.UDPConn) (payload []byte, control byte, from netip.AddrPort) {
	t.Helper()
	require.NoError(t, c.SetReadDeadline(time.Now().Add(patience)))
	buf, oob := make([]byte, 1<<16), make([]byte, 128)
	n, _, _, from, err := c.ReadMsgUDPAddrPort(buf, oob)
	require.NoError(t, err)
	return buf[:n], oob[syscall.CmsgLen(0)], from
}

func TestUDPConnHasTheMethodsOfTheRealThing(t *testing.T) {
	ours := reflect.ValueOf(new(packetconn.UDPConn))
	for method, theirs := range reflect.ValueOf(new(net.UDPConn)).Methods() {
		if got := ours.MethodByName(method.Name); method.Name == "File" {
			assert.False(t, got.IsValid())
		} else if assert.True(t, got.IsValid(), method.Name) {
			assert.Equal(t, theirs.Type(), got.Type(), method.Name)
		}
	}
}

func TestNoWriteGetsPastTheQueue(t *testing.T) {
	receiver := listenUDP(t, "udp4", "127.0.0.1:0")
	to, payload := addrOf(receiver), []byte("x")
	c := wrapUDP(t, listenUDP(t, "udp4", "127.0.0.1:0"), newFIFO(t, 10), packetconn.Config{})
	socket, err := net.DialUDP("udp4", nil, to)
	require.NoError(t, err)
	dialed := wrapUDP(t, socket, newFIFO(t, 10), packetconn.Config{})
	last := func(_ int, err error) error { return err }
	lastOf3 := func(_, _ int, err error) error { return err }
	require.NoError(t, errors.Join(
		last(c.WriteTo(payload, to)), last(c.WriteToUDP(payload, to)), last(c.WriteToUDPAddrPort(payload, to.AddrPort())),
		lastOf3(c.WriteMsgUDP(payload, nil, to)), lastOf3(c.WriteMsgUDPAddrPort(payload, nil, to.AddrPort())),
		last(dialed.Write(payload)), lastOf3(dialed.WriteMsgUDP(payload, nil, nil)),
	))
	for range 7 {
		assert.Equal(t, "x", read(t, receiver))
	}

	require.ErrorContains(t, last(c.Write(payload)), "missing address")
	require.ErrorIs(t, last(c.WriteTo(payload, &net.IPAddr{IP: to.IP})), syscall.EINVAL)
	require.ErrorIs(t, last(dialed.WriteTo(payload, to)), net.ErrWriteToConnected)
	require.ErrorIs(t, lastOf3(c.WriteMsgUDP(payload, segments(1)[:syscall.CmsgLen(1)], to)), syscall.EINVAL)
	require.ErrorIs(t, lastOf3(c.WriteMsgUDP(make([]byte, 129), segments(1), to)), syscall.EINVAL)
	raw, err := c.SyscallConn()
	require.NoError(t, err)
	require.ErrorIs(t, raw.Write(func(uintptr) bool { return true }), errors.ErrUnsupported)
	assert.EqualValues(t, 5, c.Stats().Enqueued.Packets)
	assert.EqualValues(t, 2, dialed.Stats().Enqueued.Packets)
}

func TestSourceAddressTravelsWithThePacket(t *testing.T) {
	receiver := listenUDP(t, "udp4", "127.0.0.1:0")
	c := wrapUDP(t, listenUDP(t, "udp4", "0.0.0.0:0"), newFIFO(t, 100), packetconn.Config{Rate: stalled})
	oob := message(syscall.IPPROTO_IP, syscall.IP_PKTINFO, []byte{0, 0, 0, 0, 127, 0, 0, 0, 0, 0, 0, 0})
	oob = append(oob, segments(100)...)
	for host := range byte(3) {
		oob[syscall.CmsgLen(7)] = 2 + host // The Conn must have copied the last one.
		_, _, err := c.WriteMsgUDP(make([]byte, 200), oob, addrOf(receiver))
		require.NoError(t, err)
	}
	require.NoError(t, c.SetRate(0))
	for i := range byte(6) {
		_, _, from := receive(t, receiver)
		assert.Equal(t, netip.AddrFrom4([4]byte{127, 0, 0, 2 + i/2}), from.Addr())
	}
}

// marker marks every second packet that can be marked.
type marker struct {
	qdisc.Discipline[*packetconn.Packet]
	count int
}

func (m *marker) Enqueue(p *packetconn.Packet, meta qdisc.Meta) qdisc.Verdict {
	if m.count++; m.count%2 == 0 && meta.TOS.ECN() != qdisc.NotECT {
		meta.TOS |= qdisc.CE
	}
	return m.Discipline.Enqueue(p, meta)
}

func TestMarksReachTheWire(t *testing.T) {
	const tos = 46<<2 | qdisc.ECT0
	for _, c := range []struct {
		name, network, from, to string
		level, set, get         int
		value                   []byte
	}{
		{"IPv4", "udp4", "127.0.0.1:0", "127.0.0.1:0", syscall.IPPROTO_IP, syscall.IP_TOS, syscall.IP_RECVTOS, []byte{byte(tos)}},
		{"IPv4 from IPv6", "udp", "[::]:0", "127.0.0.1:0", syscall.IPPROTO_IP, syscall.IP_TOS, syscall.IP_RECVTOS, []byte{byte(tos)}},
		{
			"IPv6", "udp6", "[::1]:0", "[::1]:0", syscall.IPPROTO_IPV6, syscall.IPV6_TCLASS, syscall.IPV6_RECVTCLASS,
			binary.NativeEndian.AppendUint32(nil, uint32(tos)),
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			receiver := listenUDP(t, "udp", c.to)
			setOption(t, receiver, c.level, c.get, 1)
			conn := wrapUDP(t, listenUDP(t, c.network, c.from), &marker{Discipline: newFIFO(t, 10)}, packetconn.Config{})
			expect := func(oob []byte, want ...qdisc.TOS) {
				_, _, err := conn.WriteMsgUDP(make([]byte, 100*len(want)), append(oob, segments(100)...), addrOf(receiver))
				require.NoError(t, err)
				for _, tos := range want {
					_, got, _ := receive(t, receiver)
					assert.EqualValues(t, tos, got)
				}
			}
			expect(nil, 0, 0)
			expect(message(int32(c.level), int32(c.set), c.value), tos, tos|qdisc.CE, tos, tos|qdisc.CE)
			setOption(t, conn, c.level, c.set, int(qdisc.ECT1))
			expect(nil, qdisc.ECT1, qdisc.CE)
		})
	}
}

func TestSegmentsArriveAsOnABareSocket(t *testing.T) {
	data := make([]byte, 40_000)
	for i := range data {
		data[i] = byte(i % 251)
	}
	for _, byOption := range []bool{false, true} {
		receiver := listenUDP(t, "udp4", "127.0.0.1:0")
		require.NoError(t, receiver.SetReadBuffer(1<<20))
		c := wrapUDP(t, listenUDP(t, "udp4", "127.0.0.1:0"), newFIFO(t, 1000), packetconn.Config{})
		var want qdisc.Count
		for _, w := range []struct{ size, segment int }{{1000, 1200}, {2400, 1200}, {40_000, 1400}, {7001, 100}, {0, 100}} {
			oob := segments(uint16(w.segment))
			if byOption {
				oob = nil
				setOption(t, c, syscall.IPPROTO_UDP, udpSegment, w.segment)
			}
			n, oobn, err := c.WriteMsgUDP(data[:w.size], oob, addrOf(receiver))
			require.NoError(t, err)
			assert.Equal(t, []int{w.size, len(oob)}, []int{n, oobn})
			for at := 0; at < max(w.size, 1); at += w.segment {
				got, _, _ := receive(t, receiver)
				require.True(t, bytes.Equal(data[at:min(at+w.segment, w.size)], got), "%+v at %d", w, at)
				want = want.Add(qdisc.Count{Packets: 1, Bytes: uint64(len(got))})
			}
		}
		assert.Equal(t, want, c.Stats().Dequeued)
	}
}

// A receiver with UDP_GRO gets an offloaded write in one piece, which shows what the sender joined.
func TestSegmentsThatLeaveTogetherAreJoined(t *testing.T) {
	c := wrapUDP(t, listenUDP(t, "udp4", "127.0.0.1:0"), newQueue(t, "fqcodel seed 1 target 60s interval 120s"), packetconn.Config{Rate: stalled})
	receivers := []*net.UDPConn{listenUDP(t, "udp4", "127.0.0.1:0"), listenUDP(t, "udp4", "127.0.0.1:0")}
	write(t, c, "first", c.LocalAddr())
	require.Equal(t, "first", read(t, c))
	for _, r := range receivers {
		setOption(t, r, syscall.IPPROTO_UDP, udpGRO, 1)
		_, _, err := c.WriteMsgUDP(make([]byte, 20_000), segments(1000), addrOf(r))
		require.NoError(t, err)
	}
	require.NoError(t, c.SetRate(0))
	for _, r := range receivers {
		assert.Len(t, read(t, r), 20_000, "although the discipline took the two flows in turn")
	}
}

func TestAnOffloadedWriteMakesNoOtherWaitLong(t *testing.T) {
	receiver := listenUDP(t, "udp4", "127.0.0.1:0")
	c := wrapUDP(t, listenUDP(t, "udp4", "127.0.0.1:0"), newQueue(t, "fqcodel seed 1 target 60s interval 120s"), packetconn.Config{
		Rate:     stalled,
		Classify: func(payload []byte, _ net.Addr) qdisc.Meta { return qdisc.Meta{Flow: uint64(len(payload))} },
	})
	_, _, err := c.WriteMsgUDP(make([]byte, 60_000), segments(1500), addrOf(receiver))
	require.NoError(t, err)
	require.Len(t, read(t, receiver), 1500)
	write(t, c, "ping", addrOf(receiver))
	require.NoError(t, c.SetRate(qdisc.Mbit))
	ahead := 0
	for read(t, receiver) != "ping" {
		ahead++
	}
	assert.LessOrEqual(t, ahead, 1)
}

func TestAUDPConnKeepsErrorsFromLaterWrites(t *testing.T) {
	receiver := listenUDP(t, "udp4", "127.0.0.1:0")
	c := wrapUDP(t, listenUDP(t, "udp4", "127.0.0.1:0"), newFIFO(t, 10), packetconn.Config{})
	for range 3 {
		_, _, err := c.WriteMsgUDP([]byte("bad"), message(syscall.IPPROTO_IP, syscall.IP_TTL, []byte{0, 0, 0, 0}), addrOf(receiver))
		require.NoError(t, err)
		write(t, c, "good", addrOf(receiver))
		assert.Equal(t, "good", read(t, receiver))
	}
	require.ErrorIs(t, c.Drain(t.Context()), syscall.EINVAL)
}

// With IP_RECVERR, the kernel fails the next write to anyone for an ICMP error from one peer.
func TestOnePeersICMPErrorCostsNoOtherAPacket(t *testing.T) {
	receiver := listenUDP(t, "udp4", "127.0.0.1:0")
	// A socket that is connected elsewhere refuses packets as a closed one does, and no other process can take its port.
	gone, err := net.DialUDP("udp4", nil, addrOf(receiver))
	require.NoError(t, err)
	defer gone.Close()
	c := wrapUDP(t, listenUDP(t, "udp4", "127.0.0.1:0"), newFIFO(t, 10), packetconn.Config{})
	setOption(t, c, syscall.IPPROTO_IP, syscall.IP_RECVERR, 1)
	for range 20 {
		write(t, c, "refused", addrOf(gone))
		time.Sleep(time.Millisecond) // so that the next is first in its batch, most of the time
		write(t, c, "hello", addrOf(receiver))
		require.Equal(t, "hello", read(t, receiver))
	}
}

func TestUDPConnDoesNotAllocate(t *testing.T) {
	receiver := listenUDP(t, "udp4", "127.0.0.1:0")
	require.NoError(t, receiver.SetReadDeadline(time.Now().Add(patience)))
	c := wrapUDP(t, listenUDP(t, "udp4", "127.0.0.1:0"), newFIFO(t, 100), packetconn.Config{Rate: qdisc.Gbit})
	payload, to := make([]byte, 2400), addrOf(receiver)
	oob := append(segments(1200), message(syscall.IPPROTO_IP, syscall.IP_TOS, []byte{2})...)
	oob = append(oob, message(syscall.IPPROTO_IP, syscall.IP_PKTINFO, make([]byte, 12))...)
	allocs := testing.AllocsPerRun(1000, func() {
		_, _, err := c.WriteMsgUDP(payload, oob, to)
		for i := 0; i < 2 && err == nil; i++ {
			_, err = receiver.Read(payload)
		}
		if err != nil {
			t.Fatal(err)
		}
	})
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector makes a sync.Pool lose a quarter of its buffers")
	}
	assert.Zero(t, allocs)
}

func FuzzControlMessages(f *testing.F) {
	f.Add(append(segments(10), message(syscall.IPPROTO_IP, syscall.IP_TOS, []byte{2})...))
	f.Add(segments(0)[:syscall.CmsgLen(1)])
	f.Fuzz(func(t *testing.T, oob []byte) {
		// The discipline has no class 0, so nothing is sent with these messages.
		c := wrapUDP(t, listenUDP(t, "udp4", "127.0.0.1:0"), newQueue(t, "hierarchy tree (class 1)"), packetconn.Config{})
		_, _, err := c.WriteMsgUDP(make([]byte, 240), oob, addrOf(c))
		if !errors.Is(err, syscall.EINVAL) {
			assert.EqualValues(t, 240, c.Stats().Drops.BadClass.Bytes, "every byte is offered once")
		}
	})
}
