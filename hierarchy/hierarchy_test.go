package hierarchy_test

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/choke"
	"github.com/qdisc/qdisc/fifo"
	"github.com/qdisc/qdisc/fqcodel"
	"github.com/qdisc/qdisc/hierarchy"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
	"github.com/qdisc/qdisc/lqd"
)

type node = hierarchy.Node

func group(weight int, children ...node) node { return node{Weight: weight, Children: children} }

// flat returns a class for each weight, numbered from 0.
func flat(weights ...int) (tree []node) {
	for class, weight := range weights {
		tree = append(tree, node{Weight: weight, Class: uint32(class)})
	}
	return tree
}

// firstIdle is the first of the classes that widen adds, to which no test sends.
const firstIdle = 0x5eed_0000

// widen adds idle leaves to every level of a tree, since a group of many children is scheduled another way.
func widen(tree []node) []node {
	next := uint32(firstIdle)
	var level func([]node) []node
	level = func(nodes []node) []node {
		nodes = slices.Clone(nodes)
		for i, n := range nodes {
			if n.Children != nil {
				nodes[i].Children = level(n.Children)
			}
		}
		for range 8 {
			nodes, next = append(nodes, node{Class: next}), next+1
		}
		return nodes
	}
	return level(tree)
}

func narrowAndWide(t *testing.T, tree []node, test func(t *testing.T, tree []node)) {
	t.Helper()
	t.Run("narrow", func(t *testing.T) { test(t, tree) })
	t.Run("wide", func(t *testing.T) { test(t, widen(tree)) })
}

func fifos[T any](cfg fifo.Config) func(uint32) (qdisc.Discipline[T], error) {
	return func(uint32) (qdisc.Discipline[T], error) { return fifo.New[T](cfg) }
}

func newQueue(tb testing.TB, cfg hierarchy.Config, child fifo.Config) *hierarchy.Queue[int] {
	tb.Helper()
	q, err := hierarchy.New(cfg, fifos[int](child))
	require.NoError(tb, err)
	return q
}

// subject has children that evict in Enqueue, and one that evicts and marks in Dequeue. The suite compares Len,
// which is the parent's count, with Stats, which is the children's, after every call.
func subject(wide bool) conformance.Subject {
	tree := []node{group(3, node{Class: 0}, group(2, node{Class: 1, Weight: 1000}, node{Class: 2})), {Class: 3}}
	if wide {
		tree = widen(tree)
	}
	return conformance.Subject{
		New: func(o conformance.Options) (conformance.Queue, error) {
			cfg := hierarchy.Config{Tree: tree, Limit: o.Limit, LimitBytes: o.LimitBytes}
			return hierarchy.New(cfg, func(class uint32) (conformance.Queue, error) {
				half := (o.Limit + 1) / 2
				switch class {
				case 0:
					return fqcodel.New[*conformance.Item](fqcodel.Config{
						Limit: o.Limit, ECN: o.ECN, Seed: o.Seed, Clock: o.Clock, Interval: 5 * time.Millisecond,
					})
				case 1:
					return lqd.New[*conformance.Item](lqd.Config{Limit: half, Seed: o.Seed})
				case 2:
					return fifo.New[*conformance.Item](fifo.Config{Limit: half, LimitBytes: o.LimitBytes, DropFront: true})
				case 3:
					stopped := func() time.Duration { return 0 }
					return choke.New[*conformance.Item](choke.Config{Limit: o.Limit, Seed: o.Seed, Clock: stopped, Smoothing: 1})
				default:
					return fifo.New[*conformance.Item](fifo.Config{Limit: 1})
				}
			})
		},
		Classes: 4, Marks: true, Fair: true, Reorders: true, PicksVictim: true,
	}
}

func TestConformance(t *testing.T) {
	t.Run("narrow", func(t *testing.T) { conformance.Run(t, subject(false)) })
	t.Run("wide", func(t *testing.T) { conformance.Run(t, subject(true)) })
}

func FuzzNarrow(f *testing.F) { conformance.Fuzz(f, subject(false)) }
func FuzzWide(f *testing.F)   { conformance.Fuzz(f, subject(true)) }

func TestBadTree(t *testing.T) {
	_, err := hierarchy.New(hierarchy.Config{}, fifos[int](fifo.Config{}))
	require.EqualError(t, err, "hierarchy: Tree is empty, want at least one node")

	_, err = hierarchy.New(hierarchy.Config{Tree: []node{{}, group(1, node{Class: 1}, node{})}},
		func(uint32) (qdisc.Discipline[int], error) {
			t.Error("a child was made for a bad tree")
			return nil, errors.ErrUnsupported
		})
	require.ErrorContains(t, err, "hierarchy: Tree[1].Children[1].Class is 0, which Tree[0] has too")
}

func TestBadChild(t *testing.T) {
	type child = qdisc.Discipline[int]
	shared, used := newQueue(t, hierarchy.Config{Tree: flat(1)}, fifo.Config{}), newQueue(t, hierarchy.Config{Tree: flat(1)}, fifo.Config{})
	used.Enqueue(0, qdisc.Meta{})
	for want, newChild := range map[string]func(uint32) (child, error){
		"newChild is nil":                       nil,
		"class 0: fifo: Limit is -1":            fifos[int](fifo.Config{Limit: -1}),
		"class 0: the discipline is nil":        func(uint32) (child, error) { return nil, nil },
		"class 0: the discipline's Len is 1":    func(uint32) (child, error) { return used, nil },
		"class 1: the discipline is class 0's,": func(uint32) (child, error) { return shared, nil },
	} {
		_, err := hierarchy.New(hierarchy.Config{Tree: flat(1, 1)}, newChild)
		assert.ErrorContains(t, err, want)
	}
}

func TestClassStats(t *testing.T) {
	q := newQueue(t, hierarchy.Config{Tree: []node{{Class: math.MaxUint32}, {Class: 7}}}, fifo.Config{Limit: 1})
	for _, class := range []uint32{math.MaxUint32, math.MaxUint32, 0} {
		q.Enqueue(0, qdisc.Meta{Class: class, Size: 100})
	}
	one := qdisc.Count{Packets: 1, Bytes: 100}
	want := qdisc.Stats{Enqueued: one, Backlog: one, Refused: one, Drops: qdisc.Drops{Full: one}}
	got, ok := q.ClassStats(math.MaxUint32)
	assert.True(t, ok)
	assert.Equal(t, want, got)
	assert.Equal(t, map[uint32]qdisc.Stats{math.MaxUint32: want, 7: {}}, maps.Collect(q.Classes()))
	assert.Equal(t, one, q.Stats().Drops.BadClass)
	_, ok = q.ClassStats(0)
	assert.False(t, ok)
}

// spoiler evicts all that it holds when asked for an item, or with keep just refuses to give one.
type spoiler struct {
	qdisc.Discipline[int]
	keep    bool
	onEvict func(int, qdisc.Meta, qdisc.Verdict)
}

func (s *spoiler) OnEvict(f func(int, qdisc.Meta, qdisc.Verdict)) { s.onEvict = f }

func (s *spoiler) Dequeue() (int, qdisc.Meta, bool) {
	for !s.keep && s.Len() > 0 {
		item, meta, _ := s.Drop()
		s.onEvict(item, meta, qdisc.Stale)
	}
	return 0, qdisc.Meta{}, false
}

func TestChildGivesNothing(t *testing.T) {
	for _, keep := range []bool{false, true} {
		q, err := hierarchy.New(hierarchy.Config{Tree: []node{group(1, node{}), {Class: 1}}},
			func(class uint32) (qdisc.Discipline[int], error) {
				child, err := fifo.New[int](fifo.Config{})
				if class == 0 {
					return &spoiler{Discipline: child, keep: keep}, err
				}
				return child, err
			})
		require.NoError(t, err)
		for _, class := range []uint32{0, 0, 1} {
			q.Enqueue(0, qdisc.Meta{Class: class})
		}
		_, _, ok := q.Dequeue()
		assert.Equal(t, !keep, ok, "the turn passes on from an emptied child, and the call returns from a stubborn one")
		assert.EqualValues(t, q.Len(), q.Stats().Backlog.Packets)
	}
}

func TestDropTakesFromTheFattestForItsWeight(t *testing.T) {
	q := newQueue(t, hierarchy.Config{Tree: flat(1, 4, 1)}, fifo.Config{})
	for class, packets := range []int{10, 20, 1} {
		for range packets {
			q.Enqueue(0, qdisc.Meta{Class: uint32(class)})
		}
	}
	for q.Len() > 16 {
		q.Drop()
	}
	var left []uint64
	for _, s := range q.Classes() {
		left = append(left, s.Backlog.Packets)
	}
	assert.Equal(t, []uint64{3, 12, 1}, left)
}

func TestSharedLimitFindsTheFloodAmongMany(t *testing.T) {
	const classes, flood = 200, 150
	for _, cfg := range []hierarchy.Config{{Limit: 1000}, {LimitBytes: 100_000}} {
		cfg.Tree = flat(make([]int, classes)...)
		q := newQueue(t, cfg, fifo.Config{})
		q.OnEvict(func(_ int, meta qdisc.Meta, why qdisc.Verdict) {
			assert.EqualValues(t, flood, meta.Class)
			assert.Equal(t, qdisc.Shed, why)
		})
		for range 1000 {
			q.Enqueue(0, qdisc.Meta{Class: flood, Size: 100})
		}
		for i := range uint32(3 * classes) {
			q.Enqueue(0, qdisc.Meta{Class: i % classes, Size: 100})
		}
		assert.Equal(t, 1000, q.Len())
		assert.EqualValues(t, 3*classes, q.Stats().Evicted.Packets)
	}
}

// BenchmarkLeaves times an Enqueue and a Dequeue in a tree of two levels, FIFOs included. Either 10 classes have a
// backlog or all do; with 10,000, what grows is cache misses.
func BenchmarkLeaves(b *testing.B) {
	for _, c := range []struct{ groups, each, busy int }{{2, 5, 10}, {100, 100, 10}, {100, 100, 10_000}} {
		leaves := c.groups * c.each
		b.Run(fmt.Sprintf("leaves=%d/busy=%d", leaves, c.busy), func(b *testing.B) {
			tree := make([]node, c.groups)
			for class := range leaves {
				g := &tree[class/c.each]
				g.Children = append(g.Children, node{Weight: 1 + class%3, Class: uint32(class)})
			}
			q, err := hierarchy.New(hierarchy.Config{Tree: tree}, fifos[[]byte](fifo.Config{Limit: 8}))
			require.NoError(b, err)
			for i := range 4 * c.busy {
				q.Enqueue(nil, qdisc.Meta{Class: uint32(i % c.busy * (leaves / c.busy)), Size: 1200})
			}
			for b.Loop() {
				item, meta, _ := q.Dequeue()
				q.Enqueue(item, meta)
			}
		})
	}
}
