package fifo_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/fifo"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
)

func subject(dropFront bool) conformance.Subject {
	return conformance.Subject{New: func(o conformance.Options) (conformance.Queue, error) {
		return fifo.New[*conformance.Item](fifo.Config{Limit: o.Limit, LimitBytes: o.LimitBytes, DropFront: dropFront})
	}}
}

func TestConformance(t *testing.T) {
	t.Run("DropTail", func(t *testing.T) { conformance.Run(t, subject(false)) })
	t.Run("DropFront", func(t *testing.T) { conformance.Run(t, subject(true)) })
}

func FuzzDropTail(f *testing.F)  { conformance.Fuzz(f, subject(false)) }
func FuzzDropFront(f *testing.F) { conformance.Fuzz(f, subject(true)) }

func TestOverflow(t *testing.T) {
	for name, tc := range map[string]struct {
		cfg           fifo.Config
		sizes         []int
		held, evicted []int // as indexes into sizes
	}{
		"empty packets take slots": {fifo.Config{Limit: 4}, []int{0, 0, 0, 0, 0}, []int{0, 1, 2, 3}, nil},
		"bytes are exact":          {fifo.Config{LimitBytes: 100}, []int{60, 41, 40, 1}, []int{0, 2}, nil},
		"front, by packets":        {fifo.Config{Limit: 2, DropFront: true}, []int{1, 1, 1}, []int{1, 2}, []int{0}},
		"front, by bytes":          {fifo.Config{LimitBytes: 100, DropFront: true}, []int{40, 40, 20, 70}, []int{2, 3}, []int{0, 1}},
		"front, never in vain":     {fifo.Config{LimitBytes: 100, DropFront: true}, []int{40, 101}, []int{0}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			q, err := fifo.New[int](tc.cfg)
			require.NoError(t, err)
			var held, evicted []int
			q.OnEvict(func(i int, _ qdisc.Meta, _ qdisc.Verdict) { evicted = append(evicted, i) })
			for i, size := range tc.sizes {
				q.Enqueue(i, qdisc.Meta{Size: size})
			}
			for i, _, ok := q.Dequeue(); ok; i, _, ok = q.Dequeue() {
				held = append(held, i)
			}
			assert.Equal(t, tc.held, held)
			assert.Equal(t, tc.evicted, evicted)
			assert.Len(t, held, len(tc.sizes)-int(q.Stats().Drops.Full.Packets))
		})
	}
}

func Example() {
	q, err := fifo.New[string](fifo.Config{Limit: 2})
	if err != nil {
		panic(err)
	}
	for _, word := range []string{"one", "two", "three"} {
		fmt.Println(word, q.Enqueue(word, qdisc.Meta{Size: len(word)}))
	}
	word, _, _ := q.Dequeue()
	fmt.Println("sent", word)
	// Output:
	// one queued
	// two queued
	// three full
	// sent one
}
