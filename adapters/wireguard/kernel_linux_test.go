package wireguard_test

import (
	"context"
	"flag"
	"io"
	"net"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.zx2c4.com/wireguard/device"
	"golang.zx2c4.com/wireguard/tun"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/wireguard"
	"github.com/qdisc/qdisc/faba"
	"github.com/qdisc/qdisc/fifo"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

var measure = flag.Duration("measure", time.Second, "how long TestLinuxTCPUnderFlood measures each case")

// host is a network namespace whose only way out is a kernel TUN device.
type host struct {
	calls  chan func()
	device tun.Device
}

func (h host) do(f func() error) error {
	done := make(chan error)
	h.calls <- func() { done <- f() }
	return <-done
}

func newHost(t testing.TB, addr string) host {
	t.Helper()
	if _, err := exec.LookPath("ip"); err != nil {
		t.Skip("needs ip, from iproute2")
	}
	h := host{calls: make(chan func())}
	t.Cleanup(func() { close(h.calls) })
	go func() {
		runtime.LockOSThread() // for good: the thread, and so the namespace, ends with this goroutine
		for call := range h.calls {
			call()
		}
	}()
	if err := h.do(func() (err error) {
		if err = syscall.Unshare(syscall.CLONE_NEWNET); err == nil {
			h.device, err = tun.CreateTUN("tun0", device.DefaultMTU)
		}
		return err
	}); err != nil {
		t.Skip("needs root, for a namespace and a TUN device: ", err)
	}
	require.NoError(t, h.do(exec.Command("ip", "address", "add", addr+"/24", "dev", "tun0").Run))
	require.NoError(t, h.do(exec.Command("ip", "link", "set", "tun0", "up").Run))
	require.NoError(t, h.do(func() error { return os.WriteFile("/proc/sys/net/ipv4/tcp_ecn", []byte("1"), 0) }))
	return h
}

// steady keeps a device's first events, from before its interface was up, from taking WireGuard down. It also
// answers for the MTU, which Linux's device would look up in the calling thread's namespace.
type steady struct {
	tun.Device
	events chan tun.Event
}

func newSteady(d tun.Device) steady {
	s := steady{d, make(chan tun.Event)}
	go func() {
		defer close(s.events)
		for range d.Events() { // The device stalls if they go unread.
		}
	}()
	return s
}

func (s steady) Events() <-chan tun.Event { return s.events }
func (steady) MTU() (int, error)          { return device.DefaultMTU, nil }

// TestLinuxTCPUnderFlood uses kernel TUN devices, which read in batches and split TCP's large segments.
func TestLinuxTCPUnderFlood(t *testing.T) {
	const want = 0.8
	longtest.Retry(t, func(check *assert.Assertions) {
		withFIFO := tcpShare(t, "fifo", 0, newFIFO(t, fifo.Config{Limit: 200}))
		withFABA := tcpShare(t, "faba", want, newFABA(t, faba.Config{Limit: 200, ECN: true}))
		check.GreaterOrEqual(withFABA, want)
		check.Greater(withFABA, withFIFO)
	})
}

// tcpShare sends four CUBIC flows and a flood at twice the rate through a tunnel. It returns TCP's part of the
// bytes delivered, over the four fifths that are fair.
//
// A machine that stalls starves TCP by itself, so while the share is under want, a further span is measured.
func tcpShare(t *testing.T, name string, want float64, q queue) (share float64) {
	const maxSpans, catchUp = 10, 25 * time.Millisecond
	const flows, payload = 4, 1368 // which is also that of TCP's segments
	rate := 20 * qdisc.Mbit
	if *measure <= time.Second { // Under the race detector, WireGuard on a busy machine may carry less than that.
		rate = 5 * qdisc.Mbit
	}
	near, far := newHost(t, "192.0.2.1"), newHost(t, "192.0.2.2")
	connect(t, wrap(t, newSteady(near.device), q, wireguard.Config{Rate: rate, Overhead: 60}), newSteady(far.device))

	var wg sync.WaitGroup
	defer wg.Wait()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	open := func(h host, f func() (net.Conn, error)) (c net.Conn) {
		require.NoError(t, h.do(func() (err error) { c, err = f(); return err }))
		context.AfterFunc(ctx, func() { c.Close() })
		return c
	}

	var tcp, flood counter
	var listener net.Listener
	require.NoError(t, far.do(func() (err error) { listener, err = net.Listen("tcp", "192.0.2.2:1"); return err }))
	defer listener.Close()
	dialer := net.Dialer{Timeout: patience, Control: useCUBIC}
	for range flows {
		from := open(near, func() (net.Conn, error) { return dialer.Dial("tcp", "192.0.2.2:1") })
		to := open(far, listener.Accept)
		wg.Go(func() { _, _ = io.Copy(&tcp, to) })
		wg.Go(func() {
			for data, err := make([]byte, 1<<16), error(nil); err == nil; {
				_, err = from.Write(data)
			}
		})
	}
	sink := &net.UDPAddr{IP: net.IPv4(192, 0, 2, 2), Port: 1}
	to := open(far, func() (net.Conn, error) { return net.ListenUDP("udp", sink) })
	from := open(near, func() (net.Conn, error) { return net.DialUDP("udp", nil, sink) })
	wg.Go(func() { _, _ = io.Copy(&flood, to) })
	wg.Go(func() {
		data, gap := make([]byte, payload), 8*payload*time.Second/time.Duration(2*rate)
		for due := time.Now(); ctx.Err() == nil; due = due.Add(gap) {
			if time.Since(due) > catchUp { // as for the link
				due = time.Now().Add(-catchUp)
			}
			time.Sleep(time.Until(due))
			_, _ = from.Write(data) // A flood does not care.
		}
	})

	time.Sleep(*measure / 3)
	for range maxSpans {
		tcp.Store(0)
		flood.Store(0)
		time.Sleep(*measure)
		total := float64(tcp.Load() + flood.Load())
		share = float64(tcp.Load()) / max(total, 1) * (flows + 1) / flows
		t.Logf("%s: TCP has %.1f%% of its fair share, in %.1f Mbit/s of payload", name, 100*share, 8*total/measure.Seconds()/1e6)
		if share >= want {
			break
		}
	}
	return share
}

func useCUBIC(_, _ string, c syscall.RawConn) (err error) {
	_ = c.Control(func(fd uintptr) {
		err = syscall.SetsockoptString(int(fd), syscall.IPPROTO_TCP, syscall.TCP_CONGESTION, "cubic")
	})
	return err
}

// counter is a writer that counts bytes.
type counter struct{ atomic.Int64 }

func (c *counter) Write(p []byte) (int, error) {
	c.Add(int64(len(p)))
	return len(p), nil
}
