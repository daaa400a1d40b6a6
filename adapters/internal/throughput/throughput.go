// Package throughput measures the packet adapters on real time, for their tests and benchmarks.
package throughput

import (
	"fmt"
	"io"
	"slices"
	"sync"
	"testing"
	"time"
)

// Compare measures the bare host and each of the others in turn, with 1 flow and with 8. Each function returns bits
// a second. It reports the host's median speed, and each other's median ratio to the host in the same turn.
func Compare(b *testing.B, bare func(flows int) float64, others map[string]func(flows int) float64) {
	b.Helper()
	for _, flows := range []int{1, 8} {
		b.Run(fmt.Sprint("flows=", flows), func(b *testing.B) {
			results := map[string][]float64{}
			for b.Loop() {
				base := bare(flows)
				results["bare-Mbit/s"] = append(results["bare-Mbit/s"], base/1e6)
				for name, other := range others {
					results[name+"/bare"] = append(results[name+"/bare"], other(flows)/base)
				}
			}
			for unit, values := range results {
				slices.Sort(values)
				b.ReportMetric(values[len(values)/2], unit)
			}
		})
	}
}

// OfStreams writes to some streams as fast as they take it, and returns the bits a second that arrive over the
// given time, after a quarter of it to warm up. It closes both ends of each.
func OfStreams(streams int, length time.Duration, open func() (io.WriteCloser, io.ReadCloser)) float64 {
	var (
		all     sync.WaitGroup
		arrived Counter
	)
	defer all.Wait()
	for range streams {
		from, to := open()
		defer from.Close()
		defer to.Close()
		all.Go(func() {
			for data, err := make([]byte, 1<<17), error(nil); err == nil; {
				_, err = from.Write(data)
			}
		})
		all.Go(func() {
			buf := make([]byte, 1<<17)
			for n, err := to.Read(buf); err == nil; n, err = to.Read(buf) {
				arrived.bytes.Add(int64(n))
			}
		})
	}
	time.Sleep(length / 4)
	before, start := arrived.bytes.Load(), time.Now()
	time.Sleep(length)
	return 8 * float64(arrived.bytes.Load()-before) / time.Since(start).Seconds()
}
