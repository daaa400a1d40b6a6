package speed

import (
	"slices"
	"testing"
	"time"
)

// pair makes b.N operations in steps of one batch, and returns how many it made. About every millisecond it switches
// to a channel under the same load, so that a machine whose speed drifts slows both alike. It reports the time of an
// operation, and as channels/op the median of its ratio to the channel's.
func pair[T any](b *testing.B, s scenario, item T, step func()) (operations int) {
	b.Helper()
	const stepsInTurn = 512
	_, peer := warm(b, "channel", s, item, nil)
	turn := func(step func(), steps int) time.Duration {
		start := time.Now()
		for range steps {
			step()
		}
		return max(time.Since(start), 1)
	}
	var total time.Duration
	ratios := make([]float64, 0, b.N/batch/stepsInTurn+1)
	b.ReportAllocs()
	b.ResetTimer()
	for operations < b.N {
		steps := min(stepsInTurn, (b.N-operations+batch-1)/batch)
		took := turn(step, steps)
		ratios = append(ratios, float64(took)/float64(turn(peer, steps)))
		total, operations = total+took, operations+steps*batch
	}
	b.StopTimer()
	slices.Sort(ratios)
	b.ReportMetric(float64(total)/float64(operations), "ns/op")
	b.ReportMetric(ratios[len(ratios)/2], "channels/op")
	return operations
}
