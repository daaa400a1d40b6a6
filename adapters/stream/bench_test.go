package stream_test

import (
	"io"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/qdisc/qdisc/adapters/stream"
	"github.com/qdisc/qdisc/tenants"
)

// BenchmarkWrite times a write that does not have to wait. The benchmarks on TCP are in tcptest.
func BenchmarkWrite(b *testing.B) {
	for name, cfg := range map[string]stream.Config{
		"link":             {Rate: 1000 * gbit},
		"link and ceiling": {Rate: 1000 * gbit, Default: tenants.Plan{Max: 500 * gbit}},
	} {
		b.Run(name, func(b *testing.B) {
			l := newLink(b, cfg)
			var users atomic.Int64
			b.ReportAllocs()
			b.RunParallel(func(pb *testing.PB) {
				w, p := l.Writer(io.Discard, strconv.FormatInt(users.Add(1), 10)), make([]byte, 1400)
				for pb.Next() {
					_, _ = w.Write(p)
				}
			})
		})
	}
}
