package randomfifo

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/random"
)

// add queues a packet whose item and flow are both n.
func add(b *FIFO[uint64], n uint64) { b.Apply(qdisc.Queued, n, qdisc.Meta{Flow: n, Size: 100}) }

func TestKeepsOrderLikeASlice(t *testing.T) {
	for _, limit := range []int{1, 2, 3, 20} {
		var b FIFO[uint64]
		b.Init(limit, 0)
		var want []uint64
		var evicted uint64
		b.OnEvict(func(item uint64, _ qdisc.Meta, _ qdisc.Verdict) { evicted = item })
		r := random.New(1)
		for n := range uint64(5000) {
			switch call := r.IntN(6); {
			case len(want) == 0, call < 3 && len(want) < limit:
				require.True(t, b.Fits(100), "a removal leaves no hole")
				add(&b, n)
				want = append(want, n)
			case call < 4:
				ticket, flow := b.Draw(&r)
				b.DiscardDrawn(ticket, qdisc.OverShare)
				require.Equal(t, flow, evicted)
				want = slices.DeleteFunc(want, func(held uint64) bool { return held == flow })
			default:
				take := b.Pop
				if call == 5 {
					take = b.Shed
				}
				item, meta, _ := take()
				require.Equal(t, want[0], item)
				require.Equal(t, qdisc.Meta{Flow: item, Size: 100}, meta)
				want = want[1:]
			}
			require.Equal(t, len(want), b.Len())
		}
	}
}

func TestDrawIsFairAfterRemovals(t *testing.T) {
	var b FIFO[uint64]
	b.Init(100, 0)
	for n := range uint64(100) {
		add(&b, n)
	}
	r := random.New(1)
	for b.Len() > 10 {
		// In a ring, this would leave one long hole before packet 95.
		if ticket, flow := b.Draw(&r); flow >= 5 && flow < 95 {
			b.DiscardDrawn(ticket, qdisc.OverShare)
		}
	}
	drawn := map[uint64]int{}
	for range 50_000 {
		_, flow := b.Draw(&r)
		drawn[flow]++
	}
	assert.Len(t, drawn, 10)
	for flow, times := range drawn {
		assert.InEpsilon(t, 5000, times, 0.05, "packet %d", flow)
	}
}
