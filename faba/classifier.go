package faba

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/algorithm/tokens"
	"github.com/qdisc/qdisc/internal/algorithm/tree"
	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/base/random"
)

// classifier finds whose bucket a packet draws on, in a queue with weights or a tree.
type classifier struct {
	weight    func(qdisc.Meta) int
	tree      *tree.Tree // or nil
	aggregate []bool     // by node
	salt      uint64     // keeps one flow number in two classes apart
}

func newClassifier(c *check.Config, cfg *Config, source *random.Source) classifier {
	k := classifier{weight: cfg.Weight, salt: source.Uint64() | 1}
	if cfg.Tree != nil {
		k.tree = tree.Flatten(c, cfg.Tree, source.Mixer())
	}
	if k.tree != nil {
		k.aggregate = make([]bool, len(k.tree.Nodes))
	}
	for i, class := range cfg.Aggregate {
		if k.tree == nil || k.tree.Leaf(class) == tree.Root {
			c.Failf("Aggregate[%d] is %d, want the Class of a leaf of Tree", i, class)
			break
		}
		k.aggregate[k.tree.Leaf(class)] = true
	}
	return k
}

// plain reports whether there are only flows, all of weight 1.
func (k *classifier) plain() bool { return k.tree == nil && k.weight == nil }

// classify fails if the tree has no leaf for the packet's class.
func (k *classifier) classify(meta qdisc.Meta) (flow tokens.Flow, ok bool) {
	flow = tokens.Flow{Key: meta.Flow, Weight: 1}
	if k.tree != nil {
		if flow.Leaf = k.tree.Leaf(meta.Class); flow.Leaf == tree.Root {
			return flow, false
		}
		flow.Key = uint64(flow.Leaf) * k.salt
		if k.aggregate[flow.Leaf] {
			return flow, true
		}
		flow.Key += meta.Flow
	}
	if k.weight != nil {
		flow.Weight = int32(min(max(k.weight(meta), 1), tree.MaxWeight))
	}
	return flow, true
}
