package spec

import (
	"cmp"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/faba"
	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/sfed"
)

// A class of a hierarchy whose line has no limit gets an implied one: the hierarchy's, or else one from its own
// limit_bytes. Every discipline allocates the memory for its limit in New, so 1,000 classes take 1,000 times what the
// shared limit can ever fill. This file caps the implied limits where that would be too much.

const (
	// uncappedMemory is how much the classes may take before the hierarchy's limit is no longer handed down whole.
	uncappedMemory = maxMemory / 8

	// A capped class gets this many times an even share of the hierarchy's limit, and at least minClassLimit packets.
	oversubscription, minClassLimit = 8, 64

	// fullPacket is the size of an IP packet at Ethernet's MTU.
	fullPacket = 1500
)

// capClassLimits sets c.classLimit, if the classes' implied limits need a cap.
func (c *hierarchyConfig) capClassLimits(itemSize int64) {
	packets := c.sumOverClasses(func(f *form) int64 { return int64(c.impliedLimit(f, itemSize)) })
	classes := countLeaves(c.Tree)
	switch budget := maxLimitForBytes(itemSize); {
	case c.Limit == 0 && packets > int64(budget):
		c.classLimit = max(budget/classes, check.DefaultLimit)
	case packets > qdisc.MaxLimit && c.memory(itemSize) > uncappedMemory:
		c.classLimit = max(oversubscription*min(c.Limit, qdisc.MaxLimit)/classes, minClassLimit)
	}
}

// impliedLimit returns a class's implied limit before any cap, or 0 if it has none.
func (c *hierarchyConfig) impliedLimit(f *form, itemSize int64) int {
	if *f.limit != 0 {
		return 0
	}
	return cmp.Or(min(c.Limit, qdisc.MaxLimit), f.limitForBytes(itemSize))
}

// setLimit gives a class its implied limit. A cap leaves room for the sizes that the class's line states.
func (c *hierarchyConfig) setLimit(f *form, itemSize int64) {
	limit := c.impliedLimit(f, itemSize)
	if limit == 0 {
		return
	}
	*f.limit = limit
	if c.classLimit == 0 {
		return
	}
	needed := 0
	if *f.limitBytes == 0 {
		needed = 2 * min(f.highestLevel, limit) // A max that is left out defaults to twice min.
	} else if f.sizedByBytes && c.Limit != 0 {
		needed = (*f.limitBytes-1)/fullPacket + 1
	}
	*f.limit = min(limit, max(c.classLimit, needed))

	// These default to 16 flows for each packet of a small limit, which would be most of the memory.
	switch cfg := f.config.(type) {
	case *faba.Config:
		cfg.MaxFlows = cmp.Or(cfg.MaxFlows, *f.limit)
	case *sfed.Config:
		cfg.MaxFlows = cmp.Or(cfg.MaxFlows, *f.limit)
	}
}

// memory estimates the bytes that the classes' disciplines take.
func (c *hierarchyConfig) memory(itemSize int64) int64 {
	return c.sumOverClasses(func(f *form) int64 {
		c.setLimit(f, itemSize)
		return f.memory(itemSize)
	})
}

// sumOverClasses adds up a figure for each class's line. It parses each distinct line once.
func (c *hierarchyConfig) sumOverClasses(figure func(*form) int64) (sum int64) {
	classes := map[string]int64{}
	eachLeaf(c.Tree, func(class uint32) { classes[c.line(class)]++ })
	for line, n := range classes {
		if f, _, err := parse(line); err == nil { // It has been parsed before, as part of the whole.
			sum += n * figure(f)
		}
	}
	return sum
}
