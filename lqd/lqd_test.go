package lqd_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
	"github.com/qdisc/qdisc/lqd"
)

func subject() conformance.Subject {
	return conformance.Subject{
		New: func(o conformance.Options) (conformance.Queue, error) {
			return lqd.New[*conformance.Item](lqd.Config{Limit: o.Limit, LimitBytes: o.LimitBytes, Seed: o.Seed})
		},
		Fair: true, PicksVictim: true,
	}
}

func TestConformance(t *testing.T) { conformance.Run(t, subject()) }
func FuzzContract(f *testing.F)    { conformance.Fuzz(f, subject()) }

// offer enqueues items that are named for their flow's letter and a number, and returns those refused. A
// flow's packets have the size given for its letter.
func offer(q *lqd.Queue[string], sizes map[byte]int, items ...string) (refused []string) {
	for _, item := range items {
		if !q.Enqueue(item, qdisc.Meta{Flow: uint64(item[0]), Size: sizes[item[0]]}).Accepted() {
			refused = append(refused, item)
		}
	}
	return refused
}

func drain(next func() (string, qdisc.Meta, bool)) (items []string) {
	for item, _, ok := next(); ok; item, _, ok = next() {
		items = append(items, item)
	}
	return items
}

func TestOverflow(t *testing.T) {
	type items = []string
	sizes := map[byte]int{'a': 100, 'b': 400, 'c': 250, 'd': 900}
	for name, tc := range map[string]struct {
		cfg                             lqd.Config
		offered, evicted, refused, sent items
	}{
		"the front of the longest flow goes": {
			lqd.Config{Limit: 4}, items{"b1", "a1", "a2", "a3", "c1"}, items{"a1"}, nil, items{"b1", "a2", "a3", "c1"},
		},
		"a flow that ties pays for itself": {
			lqd.Config{Limit: 4}, items{"a1", "a2", "b1", "b2", "b3"}, items{"b1"}, nil, items{"a1", "a2", "b2", "b3"},
		},
		"among single packets the oldest goes": {
			lqd.Config{Limit: 2}, items{"a1", "b1", "c1", "d1"}, items{"a1", "b1"}, nil, items{"c1", "d1"},
		},
		"a flow's only packet makes way for its next": {
			lqd.Config{Limit: 1}, items{"a1", "a2"}, items{"a1"}, nil, items{"a2"},
		},
		"in bytes, two large outweigh three small": {
			lqd.Config{LimitBytes: 1100}, items{"a1", "a2", "a3", "b1", "b2", "c1"}, items{"b1"}, nil, items{"a1", "a2", "a3", "b2", "c1"},
		},
		"in bytes, as many go as it takes": {
			lqd.Config{LimitBytes: 600}, items{"a1", "a2", "a3", "a4", "a5", "c1"}, items{"a1", "a2"}, nil, items{"a3", "a4", "a5", "c1"},
		},
		"in bytes, a packet that outweighs every flow is refused": {
			lqd.Config{LimitBytes: 1000}, items{"a1", "c1", "d1"}, nil, items{"d1"}, items{"a1", "c1"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			q, err := lqd.New[string](tc.cfg)
			require.NoError(t, err)
			var evicted items
			q.OnEvict(func(item string, _ qdisc.Meta, _ qdisc.Verdict) { evicted = append(evicted, item) })
			assert.Equal(t, tc.refused, offer(q, sizes, tc.offered...))
			assert.Equal(t, tc.evicted, evicted)
			assert.Equal(t, tc.sent, drain(q.Dequeue))
		})
	}
}

func TestDropTakesFromTheLongest(t *testing.T) {
	q, err := lqd.New[string](lqd.Config{})
	require.NoError(t, err)
	offer(q, nil, "a1", "b1", "b2", "b3", "c1", "c2")
	assert.Equal(t, 3, q.Stats().Flows)
	assert.Equal(t, []string{"b1", "c1", "b2", "a1", "c2", "b3"}, drain(q.Drop))
	assert.Zero(t, q.Stats().Flows)
}

func TestTwoFloodsBesideAModestFlow(t *testing.T) {
	link := conformance.Link{Rate: 10 * qdisc.Mbit}
	q, err := lqd.New[int](lqd.Config{Limit: 200})
	require.NoError(t, err)
	sources := []conformance.Source{
		{Rate: 1 * qdisc.Mbit, Meta: qdisc.Meta{Flow: 1, Size: 500}},
		{Rate: 10 * qdisc.Mbit, Meta: qdisc.Meta{Flow: 2, Size: 500}},
		{Rate: 20 * qdisc.Mbit, Meta: qdisc.Meta{Flow: 3, Size: 500}},
	}
	link.Carry(q, time.Second, sources...)
	out := link.Carry(q, 5*time.Second, sources...)
	assert.Zero(t, out[0].Loss())
	assert.InEpsilon(t, 9e6, float64(out[1].Goodput+out[2].Goodput), 0.01)
	assert.Less(t, out[2].Goodput, out[1].Goodput, "dropping from the front punishes the heavier flood")
}

func Example() {
	q, err := lqd.New[string](lqd.Config{Limit: 3})
	if err != nil {
		panic(err)
	}
	q.OnEvict(func(item string, _ qdisc.Meta, _ qdisc.Verdict) { fmt.Println("dropped", item) })
	q.Enqueue("ping", qdisc.Meta{Flow: 1})
	for _, item := range []string{"flood 1", "flood 2", "flood 3"} {
		q.Enqueue(item, qdisc.Meta{Flow: 2})
	}
	item, _, _ := q.Dequeue()
	fmt.Println("sent", item)
	// Output:
	// dropped flood 1
	// sent ping
}
