package ledger

import (
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/qdisc/qdisc"
)

func TestCounterCarriesPast32Bits(t *testing.T) {
	var c Counter
	c.packets.Store(1<<32 - 1)
	for range 1024 {
		c.Add(qdisc.MaxSize)
	}
	assert.Equal(t, qdisc.Count{Packets: 1<<32 + 1023, Bytes: 1 << 34}, c.Load())
}

func TestRoomShrinksWithSmallPackets(t *testing.T) {
	var l Ledger
	l.Init(100, 150_000)
	assert.InDelta(t, 150_000, l.Room(), 0)
	for range 49 {
		l.Enqueue(100)
	}
	assert.InDelta(t, 4900+51*(4900+1500)/50, l.Room(), 1e-6)
}

func BenchmarkCounter(b *testing.B) {
	b.Run("Counter", func(b *testing.B) {
		c := new(Counter)
		for i := range b.N {
			c.Add(i & 1023)
		}
	})
	b.Run("AtomicAdds", func(b *testing.B) {
		c := new(struct{ packets, bytes atomic.Uint64 })
		for i := range b.N {
			c.packets.Add(1)
			c.bytes.Add(uint64(i & 1023))
		}
	})
}
