package spec

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/faba"
	"github.com/qdisc/qdisc/fifo"
	"github.com/qdisc/qdisc/red"
)

func TestClassesInheritWhatTheyLack(t *testing.T) {
	f, _, err := parse(`hierarchy limit 50 limit_bytes 9000 ecn seed 7
		tree (class 0, class 1, class 2 queue (red limit 9 noecn seed 1), class 3 queue (fifo))`)
	require.NoError(t, err)
	for class, want := range []any{
		&faba.Config{Limit: 50, ECN: true, Seed: 7},
		&faba.Config{Limit: 50, ECN: true, Seed: 1<<32 + 7},
		&red.Config{Limit: 9, Seed: 1},
		&fifo.Config{Limit: 50},
	} {
		inner, err := f.config.(*hierarchyConfig).classForm(uint32(class), 8)
		require.NoError(t, err)
		assert.Equal(t, want, inner.config)
	}
}

func TestHierarchySharesByWeightOnTheSpecsClock(t *testing.T) {
	s, err := Parse("hierarchy tree (class 0 queue (fifo), class 1 weight 3) queue (fqcodel)")
	require.NoError(t, err)
	reads := 0
	s.Clock = func() time.Duration { reads++; return 0 }
	q, err := Build[int](s)
	require.NoError(t, err)
	for i := range 800 {
		q.Enqueue(i, qdisc.Meta{Class: uint32(i % 2), Size: 1000})
	}
	assert.Equal(t, 400, reads, "one for each packet of the class with fqcodel")
	var sent [2]int
	for range 400 {
		_, meta, _ := q.Dequeue()
		sent[meta.Class]++
	}
	assert.InDelta(t, 300, sent[1], 2)
}
