package flowtable

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc/internal/base/random"
)

func TestTableActsLikeAMap(t *testing.T) {
	source := random.New(1)
	table, model := New[int](20, source.Mixer()), map[uint64]int{}
	for step := range 5000 {
		flow := uint64(source.IntN(45)) << 56
		id := table.Find(flow)
		want, known := model[flow]
		require.Equal(t, known, id != None)
		switch {
		case known:
			require.Equal(t, want, *table.At(id))
			require.Equal(t, flow, table.Flow(id))
			table.Remove(id)
			delete(model, flow)
		case !table.Full():
			state := table.At(table.Add(flow))
			require.Zero(t, *state)
			*state, model[flow] = step, step
		}
		require.Equal(t, len(model), table.Len())
		require.Equal(t, len(model) == 20, table.Full())
	}
}

func TestPatternsInFlowNumbersMakeNoLongChain(t *testing.T) {
	const flows = 4096
	source := random.New(1)
	for shift := 0; shift <= 52; shift += 4 {
		table := New[struct{}](flows, source.Mixer())
		chains, longest := map[*ID]int{}, 0
		for i := range uint64(flows) {
			head := table.chain(i << shift)
			chains[head]++
			longest = max(longest, chains[head])
		}
		assert.LessOrEqual(t, longest, 8, "numbers that differ from bit %d up", shift)
	}
}
