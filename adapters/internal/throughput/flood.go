package throughput

import (
	"sync/atomic"
	"testing"
	"time"
)

// Counter is a writer that counts bytes. It is safe for concurrent use.
type Counter struct{ bytes atomic.Int64 }

func (c *Counter) Write(p []byte) (int, error) {
	c.bytes.Add(int64(len(p)))
	return len(p), nil
}

// Pacer spaces events out. Like the shaper, it catches up on as much as 25 ms lost to a late timer.
type Pacer struct{ due time.Time }

// Wait sleeps until d after the previous event was due.
func (p *Pacer) Wait(d time.Duration) {
	const catchUp = 25 * time.Millisecond
	if time.Since(p.due) > catchUp {
		p.due = time.Now().Add(-catchUp)
	}
	p.due = p.due.Add(d)
	time.Sleep(time.Until(p.due))
}

// TCPShare measures some TCP flows and one flood for the given time, after half of it to warm up. It logs and returns
// TCP's part of the bytes that arrive, divided by the part that is fair.
func TCPShare(tb testing.TB, name string, flows int, length time.Duration, tcp, flood *Counter) float64 {
	tb.Helper()
	time.Sleep(length / 2)
	tcp.bytes.Store(0)
	flood.bytes.Store(0)
	time.Sleep(length)
	got := float64(tcp.bytes.Load())
	total := got + float64(flood.bytes.Load())
	share := got / max(total, 1) * float64(flows+1) / float64(flows)
	tb.Logf("%s: TCP has %.1f%% of its fair share, in %.1f Mbit/s of payload", name, 100*share, 8*total/length.Seconds()/1e6)
	return share
}
