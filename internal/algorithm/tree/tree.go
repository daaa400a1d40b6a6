// Package tree checks a weight tree and lays it out flat, for the disciplines that share a link by one.
package tree

import (
	"fmt"
	"strings"

	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/storage/flowtable"
)

// The bounds that hierarchy.Node documents.
const (
	MaxWeight = 1_000_000
	MaxDepth  = 16
	MaxNodes  = 1 << 20
)

// Root is the index of the node that stands above a Config's list. It is its own parent.
const Root = 0

// Node is one node of a flat tree.
type Node struct {
	Parent int32
	Place  int32 // among its siblings, from 0
	Weight int32
	Class  uint32
	Leaf   bool
}

// Tree is a checked weight tree. It does not change, so any goroutine may read it.
type Tree struct {
	// Nodes is in depth-first order: Root is first, and a parent comes before its children.
	Nodes []Node

	// Classes are mostly numbered from 0 or 1, and those need no hashing.
	low  []int32
	high flowtable.Table[int32]
}

// source matches hierarchy.Node, which internal packages may not import.
type source[N any] interface{ ~fields[N] }

type fields[N any] = struct {
	Weight   int
	Class    uint32
	Children []N
}

// Flatten checks a Config's Tree field. If it records an error in c, it returns nil.
func Flatten[N source[N]](c *check.Config, nodes []N, mixer random.Mixer) *Tree {
	if len(nodes) == 0 {
		c.Failf("Tree is empty, want at least one node")
	}
	f := flattener[N]{check: c, nodes: []Node{{Weight: 1}}, classes: map[uint32]int32{}}
	f.walk(nodes, Root, 1)
	if c.Err() != nil {
		return nil
	}
	t := &Tree{Nodes: f.nodes, low: make([]int32, len(f.classes)+256), high: flowtable.New[int32](len(f.classes), mixer)}
	for i, n := range t.Nodes {
		switch {
		case !n.Leaf:
		case n.Class < uint32(len(t.low)):
			t.low[n.Class] = int32(i)
		default:
			*t.high.At(t.high.Add(uint64(n.Class))) = int32(i)
		}
	}
	return t
}

// Leaf returns the index in Nodes of a class's leaf, or Root if there is no such class.
func (t *Tree) Leaf(class uint32) int32 {
	if uint(class) < uint(len(t.low)) {
		return t.low[class]
	}
	return t.highLeaf(class)
}

func (t *Tree) highLeaf(class uint32) int32 { return *t.high.At(t.high.Find(uint64(class))) }

// Find returns the index in Nodes of the node that a path of places leads to, or Root if there is none:
// {1, 0} is Tree[1].Children[0]. It takes time in proportion to the size of the tree.
func (t *Tree) Find(path []int) int32 {
	at := int32(Root)
	for i := 1; i < len(t.Nodes) && len(path) > 0; i++ {
		if n := t.Nodes[i]; n.Parent == at && int(n.Place) == path[0] {
			at, path = int32(i), path[1:]
		}
	}
	if len(path) > 0 {
		return Root
	}
	return at
}

type flattener[N source[N]] struct {
	check   *check.Config
	nodes   []Node
	classes map[uint32]int32
}

func (f *flattener[N]) walk(siblings []N, parent int32, depth int) {
	for place := 0; place < len(siblings) && f.check.Err() == nil; place++ {
		n, at := fields[N](siblings[place]), int32(len(f.nodes))
		leaf := len(n.Children) == 0
		f.nodes = append(f.nodes, Node{
			Parent: parent, Place: int32(place), Weight: int32(max(n.Weight, 1)), Class: n.Class, Leaf: leaf,
		})
		first, taken := f.classes[n.Class]
		switch {
		case at > MaxNodes:
			f.check.Failf("%s is one node too many, want at most %d", f.path(at), MaxNodes)
		case depth > MaxDepth:
			f.check.Failf("%s is too deep or part of a cycle, want at most %d levels", f.path(at), MaxDepth)
		case n.Weight < 0 || n.Weight > MaxWeight:
			f.check.Failf("%s.Weight is %d, want 1 to %d", f.path(at), n.Weight, MaxWeight)
		case leaf && taken:
			f.check.Failf("%s.Class is %d, which %s has too: want each class once", f.path(at), n.Class, f.path(first))
		case leaf:
			f.classes[n.Class] = at
		case n.Class != 0:
			f.check.Failf("%s.Class is %d, want 0 in a node with Children", f.path(at), n.Class)
		default:
			f.walk(n.Children, at, depth+1)
		}
	}
}

// path names a node as Go code would reach it: Tree[1].Children[0].
func (f *flattener[N]) path(at int32) string {
	var path string
	for ; at != Root; at = f.nodes[at].Parent {
		path = fmt.Sprintf(".Children[%d]%s", f.nodes[at].Place, path)
	}
	return "Tree" + strings.TrimPrefix(path, ".Children")
}
