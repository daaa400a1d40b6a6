package tcptest

// These benchmarks each run for a fixed time, and report their own figures. Run them with -benchtime 1x.

import (
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/proxy"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/stream"
	"github.com/qdisc/qdisc/tenants"
)

const (
	warmUp = 500 * time.Millisecond
	span   = 4 * time.Second
)

// pinger measures round trips of 64 bytes, with 10 ms between them, until stop is called.
func pinger(c net.Conn) (stop func() []time.Duration) {
	var stopped atomic.Bool
	result := make(chan []time.Duration)
	go func() {
		var delays []time.Duration
		for p := make([]byte, 64); !stopped.Load(); time.Sleep(10 * time.Millisecond) {
			start := time.Now()
			if _, err := c.Write(p); err != nil {
				break
			}
			if _, err := io.ReadFull(c, p); err != nil {
				break
			}
			delays = append(delays, time.Since(start))
		}
		slices.Sort(delays)
		result <- delays
	}()
	return func() []time.Duration {
		stopped.Store(true)
		return <-result
	}
}

func echo(c net.Conn) { _, _ = io.Copy(struct{ io.Writer }{c}, struct{ io.Reader }{c}) }

func reportPing(b *testing.B, name string, delays []time.Duration) {
	require.NotEmpty(b, delays)
	b.ReportMetric(1e3*delays[len(delays)/2].Seconds(), name+"-ping-p50-ms")
	b.ReportMetric(1e3*delays[len(delays)*99/100].Seconds(), name+"-ping-p99-ms")
}

func reportRates(b *testing.B, link qdisc.Rate, got []float64) {
	total := 0.0
	for i, r := range got {
		b.ReportMetric(r/1e6, fmt.Sprintf("user%d-Mbit/s", i))
		total += r
	}
	b.ReportMetric(100*total/float64(link), "used-%")
	b.ReportMetric(0, "ns/op")
}

// limitedReads pays a shared limiter for what it has read.
type limitedReads struct {
	net.Conn
	pay net.Conn
}

func (c limitedReads) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if l := c.pay.(*limitedConn); n > 0 && err == nil {
		err = l.limiter.WaitN(l.ctx, n)
	}
	return n, err
}

func (c limitedReads) Close() error { return c.pay.Close() }

// BenchmarkSOCKS has four users download through a SOCKS5 server at 20 Mbit/s, the first on 20 connections.
func BenchmarkSOCKS(b *testing.B) {
	const rate = 20 * qdisc.Mbit
	direct := new(net.Dialer).DialContext
	measure := func(b *testing.B, dial dialFunc) {
		front, source, mirror, server := listen(b), listen(b), listen(b), newSOCKS(b, dial)
		go serve(front, func(c net.Conn) { _ = server.ServeConn(c) })
		go serve(source, sendForever)
		go serve(mirror, echo)
		connect := func(user string, to net.Listener) net.Conn {
			return login(b, front.Addr().String(), proxy.Direct, user, to.Addr().String())
		}
		var received []*atomic.Int64
		for i, user := range users {
			received = append(received, new(atomic.Int64))
			for range userConns[i] {
				go drain(connect(user, source), received[i])
			}
		}
		time.Sleep(warmUp)
		heavy, light := pinger(connect("heavy", mirror)), pinger(connect("ann", mirror))
		bypass, err := net.Dial("tcp", mirror.Addr().String()) // shows the machine's own delays
		require.NoError(b, err)
		defer bypass.Close()
		unshaped := pinger(bypass)
		reportRates(b, rate, rates(span, received...))
		reportPing(b, "unshaped", unshaped())
		reportPing(b, "heavy", heavy())
		reportPing(b, "light", light())
	}
	b.Run("stream", func(b *testing.B) { measure(b, fairDial(newLink(b, stream.Config{Rate: rate}), direct)) })
	b.Run("limiter", func(b *testing.B) {
		limit := limitWrites(rate, copySize)
		measure(b, func(ctx context.Context, network, address string) (net.Conn, error) {
			c, err := direct(ctx, network, address)
			if err != nil {
				return nil, err
			}
			pay, _ := limit(c, nil, "")
			return limitedReads{c, pay}, nil
		})
	})
}

// BenchmarkShares has users of unequal loads and weights write to one link.
func BenchmarkShares(b *testing.B) {
	type load struct{ conns, size, weight int }
	for _, tc := range []struct {
		name  string
		rate  qdisc.Rate
		loads []load
	}{
		{"connections", 20 * qdisc.Mbit, []load{{20, copySize, 1}, {1, copySize, 1}, {1, copySize, 1}, {1, copySize, 1}}},
		{"sizes", 20 * qdisc.Mbit, []load{{20, copySize, 1}, {1, 64, 1}, {1, 1000, 1}, {1, 1 << 20, 1}}},
		{"weights", 100 * qdisc.Mbit, []load{{50, copySize, 1}, {1, 1000, 9}}},
		{"gigabit", qdisc.Gbit, []load{{200, copySize, 1}, {1, copySize, 1}, {1, 4096, 2}, {1, 1 << 20, 4}}},
	} {
		for _, by := range []string{"writes", "reads", "limiter"} {
			b.Run(tc.name+"/"+by, func(b *testing.B) {
				lo, link := newLoopback(b), newLink(b, stream.Config{Rate: tc.rate})
				burst := slices.MaxFunc(tc.loads, func(a, b load) int { return a.size - b.size }).size
				wrap := map[string]wrapper{"writes": shapeWrites(link), "reads": shapeReads(link), "limiter": limitWrites(tc.rate, burst)}[by]
				var received []*atomic.Int64
				for i, l := range tc.loads {
					require.NoError(b, link.SetPlan(strconv.Itoa(i), tenants.Plan{Weight: l.weight}))
					received = append(received, lo.flood(wrap, strconv.Itoa(i), l.conns, l.size))
				}
				src, dst := lo.connect(wrap, "0")
				go echo(dst)
				time.Sleep(2 * warmUp)
				ping := pinger(src)
				reportRates(b, tc.rate, rates(span, received...))
				reportPing(b, "heavy", ping())
			})
		}
	}
}

// BenchmarkCeiling reports by how much a user's rate misses its ceiling.
func BenchmarkCeiling(b *testing.B) {
	for _, ceiling := range []qdisc.Rate{64 * qdisc.Kbit, qdisc.Mbit, 100 * qdisc.Mbit, qdisc.Gbit} {
		for _, conns := range []int{1, 20} {
			for _, by := range []string{"writes", "reads", "limiter"} {
				b.Run(fmt.Sprintf("%v/conns=%d/%s", ceiling, conns, by), func(b *testing.B) {
					link := newLink(b, stream.Config{Default: tenants.Plan{Max: ceiling}})
					wrap := map[string]wrapper{"writes": shapeWrites(link), "reads": shapeReads(link), "limiter": limitWrites(ceiling, copySize)}[by]
					received := newLoopback(b).flood(wrap, "alice", conns, copySize)
					time.Sleep(warmUp)
					b.ReportMetric(100*(rates(span, received)[0]/float64(ceiling)-1), "error-%")
					b.ReportMetric(0, "ns/op")
				})
			}
		}
	}
}

// BenchmarkOverhead reports the throughput of connections under a limit that they do not reach, as a percentage of
// that of bare ones. The same connections alternate between bare and wrapped, so the machine's drift cancels out.
func BenchmarkOverhead(b *testing.B) {
	const rate, minRounds = 400 * qdisc.Gbit, 11
	for _, conns := range []int{1, 1000} {
		for _, size := range []int{64, 1400, copySize} {
			for _, by := range []string{"writes", "reads", "limiter"} {
				b.Run(fmt.Sprintf("conns=%d/size=%d/%s", conns, size, by), func(b *testing.B) {
					lo, link := newLoopback(b), newLink(b, stream.Config{Rate: rate, Default: tenants.Plan{Max: rate / 2}})
					wrap := map[string]wrapper{"writes": shapeWrites(link), "reads": shapeReads(link), "limiter": limitWrites(rate, 1<<20)}[by]
					var bare, wrapped []pair
					for i := range conns {
						src, dst := lo.connect(unwrapped, "")
						p := pair{src, dst, make([]byte, copySize)}
						bare = append(bare, p)
						p.src, p.dst = wrap(src, dst, strconv.Itoa(i%100))
						wrapped = append(wrapped, p)
					}
					writes := max(20, 2000/conns)
					transfer(b, wrapped, size, writes)
					var ratios, speeds []float64
					for start := time.Now(); time.Since(start) < span || len(ratios) < minRounds; {
						without, with := transfer(b, bare, size, writes), transfer(b, wrapped, size, writes)
						with += transfer(b, wrapped, size, writes)
						without += transfer(b, bare, size, writes)
						ratios = append(ratios, 100*without.Seconds()/with.Seconds())
						speeds = append(speeds, 2*8*float64(conns*writes)*float64(size)/without.Seconds())
					}
					slices.Sort(ratios)
					slices.Sort(speeds)
					b.ReportMetric(ratios[len(ratios)/2], "kept-%")
					b.ReportMetric(speeds[len(speeds)/2]/1e9, "bare-Gbit/s")
					b.ReportMetric(0, "ns/op")
				})
			}
		}
	}
}

type pair struct {
	src, dst net.Conn
	buf      []byte
}

// transfer returns how long it takes each pair to carry a number of writes of one size.
func transfer(b *testing.B, pairs []pair, size, writes int) time.Duration {
	p, start := make([]byte, size), time.Now()
	done := make(chan error, 2*len(pairs))
	for _, c := range pairs {
		go func() {
			var err error
			for i := 0; i < writes && err == nil; i++ {
				_, err = c.src.Write(p)
			}
			done <- err
		}()
		go func() {
			var err error
			for left := writes * size; left > 0 && err == nil; {
				var n int
				n, err = c.dst.Read(c.buf)
				left -= n
			}
			done <- err
		}()
	}
	for range cap(done) {
		if err := <-done; err != nil {
			b.Fatal(err)
		}
	}
	return time.Since(start)
}
