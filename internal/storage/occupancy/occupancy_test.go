package occupancy_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/storage/flowtable"
	"github.com/qdisc/qdisc/internal/storage/ledger"
	"github.com/qdisc/qdisc/internal/storage/occupancy"
)

type fifo struct{ occupancy.FIFO[string, int] }

func mixer() random.Mixer {
	source := random.New(1)
	return source.Mixer()
}

func (b *fifo) offer(verdict qdisc.Verdict, item string, meta qdisc.Meta) qdisc.Verdict {
	return b.Apply(verdict, b.Flows.Find(meta.Flow), item, meta)
}

func (b *fifo) flow(number uint64) *occupancy.Flow[int] { return b.Flows.At(b.Flows.Find(number)) }

func TestVerdictsAndOrder(t *testing.T) {
	var b fifo
	b.Init(4, 0, mixer())
	first, second := qdisc.Meta{Flow: 1 << 60, Size: 100, Class: 7}, qdisc.Meta{Flow: 2, Size: 200, TOS: qdisc.ECT0}
	assert.Equal(t, qdisc.Queued, b.offer(qdisc.Queued, "first", first))
	assert.Equal(t, qdisc.Early, b.offer(qdisc.Early, "refused", qdisc.Meta{Flow: 3, Size: 300}))
	assert.Equal(t, qdisc.Marked, b.offer(qdisc.Marked, "second", second))
	assert.Equal(t, 2, b.Stats().Flows, "a refused packet makes no flow")

	assert.Equal(t, b.Flows.Find(first.Flow), b.Front())
	item, meta, _ := b.Shed()
	assert.Equal(t, "first", item)
	assert.Equal(t, first, meta)
	item, meta, _ = b.Pop()
	second.TOS = qdisc.CE
	assert.Equal(t, "second", item)
	assert.Equal(t, second, meta)

	_, _, ok := b.Pop()
	assert.False(t, ok)
	assert.Equal(t, flowtable.None, b.Front())
	one := func(size uint64) qdisc.Count { return qdisc.Count{Packets: 1, Bytes: size} }
	assert.Equal(t, qdisc.Stats{
		Enqueued: one(100).Add(one(200)), Dequeued: one(200), Marked: one(200), Evicted: one(100), Refused: one(300),
		Drops: qdisc.Drops{Early: one(300), Shed: one(100)},
	}, b.Stats())
}

func TestLoadsFollowTheQueue(t *testing.T) {
	const limit, flows = 8, 12
	for _, limitBytes := range []int{0, 400} {
		var b fifo
		b.Init(limit, limitBytes, mixer())
		var held []qdisc.Meta
		source := random.New(1)
		for range 2000 {
			meta := qdisc.Meta{Flow: uint64(source.IntN(flows)), Size: source.IntN(100)}
			if source.Chance(0.6) && b.Fits(meta.Size) {
				b.offer(qdisc.Queued, "", meta)
				held = append(held, meta)
			} else if _, left, ok := b.Pop(); ok {
				require.Equal(t, held[0], left)
				held = held[1:]
			}
			want := map[uint64]occupancy.Flow[int]{}
			for _, m := range held {
				cost := int64(1)
				if limitBytes > 0 {
					cost = int64(max(m.Size, ledger.MinCost))
				}
				want[m.Flow] = occupancy.Flow[int]{Load: want[m.Flow].Load + cost, Packets: want[m.Flow].Packets + 1}
			}
			for number := range uint64(flows) {
				require.Equal(t, want[number], *b.flow(number))
			}
			require.Len(t, want, b.Stats().Flows)
		}
	}
}

func TestOnlyRememberingKeepsState(t *testing.T) {
	var forgets, remembers fifo
	forgets.Init(4, 0, mixer())
	remembers.InitRemembering(4, 0, 8, mixer())
	for b, want := range map[*fifo]int{&forgets: 0, &remembers: 42} {
		b.offer(qdisc.Queued, "", qdisc.Meta{Flow: 1})
		b.flow(1).State = 42
		b.Pop()
		assert.Equal(t, occupancy.Flow[int]{State: want}, *b.flow(1))
	}
}

func TestHogsSlots(t *testing.T) {
	for _, c := range []struct {
		name                     string
		limitBytes, first, other int
		want                     bool
	}{
		{"over half of an equal part, with slots short", 1 << 20, 26, 50, true},
		{"half of an equal part", 1 << 20, 25, 51, false},
		{"a quarter of the slots free", 1 << 20, 74, 1, false},
		{"counting packets", 0, 90, 1, false},
	} {
		var b fifo
		b.Init(100, c.limitBytes, mixer())
		for flow, packets := range []int{c.first, c.other} {
			for range packets {
				b.offer(qdisc.Queued, "", qdisc.Meta{Flow: uint64(flow)})
			}
		}
		assert.Equal(t, c.want, b.HogsSlots(b.flow(0), 2), c.name)
	}
}
