package tcptest

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/time/rate"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/stream"
)

const copySize = 32 << 10 // the buffer of io.Copy

func newLink(tb testing.TB, cfg stream.Config) *stream.Link {
	tb.Helper()
	l, err := stream.New(cfg)
	require.NoError(tb, err)
	tb.Cleanup(func() { l.Close() })
	return l
}

func listen(tb testing.TB) net.Listener {
	tb.Helper()
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(tb, err)
	tb.Cleanup(func() { ln.Close() })
	return ln
}

// loopback makes TCP connections, and runs goroutines that end when those are closed.
type loopback struct {
	tb      testing.TB
	ln      net.Listener
	conns   []net.Conn
	running sync.WaitGroup
}

func newLoopback(tb testing.TB) *loopback {
	tb.Helper()
	lo := &loopback{tb: tb, ln: listen(tb)}
	tb.Cleanup(lo.close)
	return lo
}

// wrapper shapes the two ends of one of a user's connections. Data flows from src to dst.
type wrapper func(src, dst net.Conn, user string) (net.Conn, net.Conn)

func unwrapped(src, dst net.Conn, _ string) (net.Conn, net.Conn) { return src, dst }

func shapeWrites(l *stream.Link) wrapper {
	return func(src, dst net.Conn, user string) (net.Conn, net.Conn) { return l.Conn(src, user), dst }
}

func shapeReads(l *stream.Link) wrapper {
	return func(src, dst net.Conn, user string) (net.Conn, net.Conn) { return src, l.ReadConn(dst, user) }
}

// limitWrites is what proxies do today: all connections share one limiter, whose burst is one buffer.
func limitWrites(r qdisc.Rate, burst int) wrapper {
	limiter := rate.NewLimiter(rate.Limit(r/8), burst)
	return func(src, dst net.Conn, _ string) (net.Conn, net.Conn) {
		ctx, cancel := context.WithCancel(context.Background())
		return &limitedConn{src, limiter, ctx, cancel}, dst
	}
}

type limitedConn struct {
	net.Conn
	limiter *rate.Limiter
	ctx     context.Context
	cancel  func()
}

func (c *limitedConn) Write(p []byte) (int, error) {
	if err := c.limiter.WaitN(c.ctx, len(p)); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}

func (c *limitedConn) Close() error {
	c.cancel()
	return c.Conn.Close()
}

func (lo *loopback) connect(wrap wrapper, user string) (src, dst net.Conn) {
	src, err := net.Dial("tcp", lo.ln.Addr().String())
	require.NoError(lo.tb, err)
	dst, err = lo.ln.Accept()
	require.NoError(lo.tb, err)
	src, dst = wrap(src, dst, user)
	lo.conns = append(lo.conns, src, dst)
	return src, dst
}

// flood starts connections that write without pause, and returns the count of bytes that arrive.
func (lo *loopback) flood(wrap wrapper, user string, conns, size int) *atomic.Int64 {
	received, p := new(atomic.Int64), make([]byte, size)
	for range conns {
		src, dst := lo.connect(wrap, user)
		lo.running.Go(func() {
			for {
				if _, err := src.Write(p); err != nil {
					return
				}
			}
		})
		lo.running.Go(func() { drain(dst, received) })
	}
	return received
}

func drain(c net.Conn, received *atomic.Int64) {
	for buf := make([]byte, copySize); ; {
		n, err := c.Read(buf)
		if received.Add(int64(n)); err != nil {
			return
		}
	}
}

func (lo *loopback) close() {
	for _, c := range lo.conns {
		c.Close()
	}
	lo.conns = nil
	lo.running.Wait()
}

// rates returns what each counter gains over the next d, in bits a second.
func rates(d time.Duration, counters ...*atomic.Int64) []float64 {
	result, start := make([]float64, len(counters)), time.Now()
	for i, c := range counters {
		result[i] = -float64(c.Load())
	}
	time.Sleep(d)
	seconds := time.Since(start).Seconds()
	for i, c := range counters {
		result[i] = 8 * (result[i] + float64(c.Load())) / seconds
	}
	return result
}
