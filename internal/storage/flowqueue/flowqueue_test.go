package flowqueue

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

func TestAgainstSlices(t *testing.T) {
	const queues, limit = 7, 400
	for _, unit := range []Unit{Packets, Bytes} {
		var p Pool[int, int]
		p.Init(queues, unit, limit, 0)
		r := rand.New(rand.NewPCG(1, 2))
		items, lengths := make([][]int, queues+1), make([]int64, queues+1)
		length := func(size int) int64 {
			return map[Unit]int64{Packets: 1, Bytes: int64(max(size, ledger.MinCost))}[unit]
		}
		for i := range 20_000 {
			id, filling := ID(1+r.IntN(queues)), i/2000%2 == 0
			if push := r.IntN(4) > 0 == filling; push && p.Len() < limit {
				size := r.IntN(qdisc.MaxSize >> r.IntN(24))
				p.Push(id, i, qdisc.Meta{Size: size}, -i)
				items[id], lengths[id] = append(items[id], i), lengths[id]+length(size)
			} else if len(items[id]) > 0 {
				note := *p.Note(p.Front(id))
				item, meta := p.Pop(id).Take()
				p.Dequeue(meta.Size)
				require.Equal(t, [2]int{items[id][0], -item}, [2]int{item, note})
				items[id], lengths[id] = items[id][1:], lengths[id]-length(meta.Size)
			}
			require.Equal(t, lengths[id], p.Length(id))
			if r.IntN(10) > 0 {
				continue // changes pile up between searches
			}
			if most := slices.Max(lengths); most > 0 && unit == Packets {
				require.Equal(t, most, lengths[p.Longest()])
			} else if most > 0 {
				require.GreaterOrEqual(t, lengths[p.Longest()], most-most/16)
			}
		}
	}
}

func TestRanksAreFewAndInOrder(t *testing.T) {
	const longest = int64(qdisc.MaxLimit) * qdisc.MaxSize
	r := newRanking(0, longest, withinASixteenth)
	assert.Less(t, len(r.links), 700)
	for length := int64(1); length < longest; length += 1 + length/64 {
		require.LessOrEqual(t, r.list(length+1+length/64)-r.list(length), uint32(1))
	}
}

func TestTopKeepsUpWithPackets(t *testing.T) {
	r := newRanking(1, 1000, exact)
	for length := int64(1000); length >= 0; length-- {
		r.remove(1)
		r.add(1, length)
		require.Equal(t, r.list(length), r.top, "or a later search would walk down from 1000")
	}
}

func TestMoreChangesThanArePutOff(t *testing.T) {
	const queues = 3 * maxChanged
	var p Pool[int, int]
	p.Init(queues, Bytes, queues, 0)
	for id := range ID(queues) {
		p.Push(id+1, 0, qdisc.Meta{Size: map[ID]int{7: 300, queues - 1: 200}[id]}, 0)
	}
	assert.Equal(t, maxChanged, cap(p.changed))
	assert.EqualValues(t, 8, p.Longest())
	p.Pop(8)
	assert.EqualValues(t, queues, p.Longest())
}

// BenchmarkPool sets ranking on every call, in Packets, beside ranking that is put off, in Bytes.
func BenchmarkPool(b *testing.B) {
	for name, unit := range map[string]Unit{"Packets": Packets, "Bytes": Bytes} {
		b.Run(name, func(b *testing.B) {
			const queues = 100
			var p Pool[*int, struct{}]
			p.Init(queues, unit, 1000, 0)
			for id := range ID(queues) {
				p.Push(id+1, nil, qdisc.Meta{Size: 1000}, struct{}{})
			}
			for i := ID(0); b.Loop(); i++ {
				p.Push(1+i%queues, nil, qdisc.Meta{Size: 1000}, struct{}{})
				_, meta := p.Pop(1 + (i+queues/2)%queues).Take()
				p.Dequeue(meta.Size)
			}
		})
	}
}
