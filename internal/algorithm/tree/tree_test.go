package tree_test

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc/internal/algorithm/tree"
	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

type node struct {
	Weight   int
	Class    uint32
	Children []node
}

func flatten(nodes ...node) (*tree.Tree, error) {
	c, source := check.For("test"), random.New(1)
	return tree.Flatten(c, nodes, source.Mixer()), c.Err()
}

func nested(levels int) node {
	if levels == 1 {
		return node{}
	}
	return node{Children: []node{nested(levels - 1)}}
}

func TestLayout(t *testing.T) {
	flat, err := flatten(node{Weight: 3, Children: []node{{Class: 5}, {Weight: tree.MaxWeight, Class: math.MaxUint32}}}, node{})
	require.NoError(t, err)
	assert.Equal(t, []tree.Node{
		{Weight: 1},
		{Weight: 3},
		{Parent: 1, Weight: 1, Class: 5, Leaf: true},
		{Parent: 1, Place: 1, Weight: tree.MaxWeight, Class: math.MaxUint32, Leaf: true},
		{Place: 1, Weight: 1, Leaf: true},
	}, flat.Nodes)

	for class, want := range map[uint32]int32{5: 2, math.MaxUint32: 3, 0: 4, 1: tree.Root, 1 << 20: tree.Root} {
		assert.Equal(t, want, flat.Leaf(class), "class %d", class)
	}
	for want, paths := range [][][]int{{nil, {2}, {-1}, {0, 2}, {1, 0}}, {{0}}, {{0, 0}}, {{0, 1}}, {{1}}} {
		for _, path := range paths {
			assert.EqualValues(t, want, flat.Find(path), "path %v", path)
		}
	}
}

func TestEveryClassIsFound(t *testing.T) {
	nodes := make([]node, 1000)
	for i := range nodes {
		nodes[i].Class = uint32(2 * i)
	}
	flat, err := flatten(nodes...)
	require.NoError(t, err)
	for i, n := range nodes {
		require.EqualValues(t, i+1, flat.Leaf(n.Class))
		require.EqualValues(t, tree.Root, flat.Leaf(n.Class+1))
	}
}

func TestFaultsNameTheNode(t *testing.T) {
	_, err := flatten(nested(tree.MaxDepth))
	require.NoError(t, err)

	cycle := make([]node, 2)
	cycle[0].Children, cycle[1].Children = cycle, cycle
	for want, nodes := range map[string][]node{
		"Tree is empty": nil,
		"Tree[1].Weight is -1, want 1 to 1000000":       {{}, {Weight: -1, Class: 1}},
		"Tree[0].Children[0].Weight is 1000001":         {{Children: []node{{Weight: 1_000_001}}}},
		"Tree[1].Children[0].Class is 4, which Tree[0]": {{Class: 4}, {Children: []node{{Class: 4}}}},
		"Tree[0].Class is 2, want 0 in a node with":     {{Class: 2, Children: []node{{}}}},
		".Children[0] is too deep":                      {nested(tree.MaxDepth + 1)},
		"part of a cycle, want at most 16 levels":       cycle,
	} {
		flat, err := flatten(nodes...)
		require.ErrorContains(t, err, want)
		assert.Nil(t, flat)
	}
}

func TestTooManyNodes(t *testing.T) {
	longtest.SkipUnderRace(t)
	// Chains keep the leaves few.
	nodes := make([]node, tree.MaxNodes/tree.MaxDepth+1)
	for i := range nodes {
		nodes[i].Class = uint32(i)
		for range tree.MaxDepth - 1 {
			nodes[i] = node{Children: []node{nodes[i]}}
		}
	}
	_, err := flatten(nodes...)
	require.EqualError(t, err, "test: Tree[65536] is one node too many, want at most 1048576")
}
