package spec

import (
	"cmp"
	"errors"
	"slices"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/faba"
	"github.com/qdisc/qdisc/hierarchy"
	"github.com/qdisc/qdisc/internal/base/check"
)

// hierarchyConfig is a hierarchy's Config, and what it takes to make its classes' disciplines.
type hierarchyConfig struct {
	hierarchy.Config

	// Queues holds the lines of the classes that have their own, and Queue that of the rest.
	Queues map[uint32]string
	Queue  string

	// These are only handed down.
	ECN   bool
	Seed  uint64
	Clock qdisc.Clock

	classLimit int // if set, the most that a class gets without its own line saying so
}

func hierarchyForm() *form {
	c := new(hierarchyConfig)
	ownQueue := func(class *uint32) []word {
		return []word{{names: queueNames, value: innerLine(func(line string) {
			if c.Queues == nil {
				c.Queues = map[uint32]string{}
			}
			c.Queues[*class] = line
		})}}
	}
	return &form{config: c, limit: &c.Limit, limitBytes: &c.LimitBytes, ecn: &c.ECN, seed: &c.Seed, clock: &c.Clock, own: []word{
		{"tree", tree(&c.Tree, ownQueue), `classes and their weights; "queue (LINE)" after a class gives it its own discipline`},
		{queueNames, innerLine(func(line string) { c.Queue = line }), "discipline of the other classes; faba unless given"},
	}}
}

const queueNames = "queue qdisc"

// innerLine reads a class's discipline, and hands it to set as a tidy line.
func innerLine(set func(line string)) value {
	return enclosed("LINE", "fifo limit 100", func(s *scanner) error {
		if names("hierarchy").match(s.peek()) {
			return errors.New(`a class cannot hold a hierarchy: write "group (...)" in the tree`)
		}
		from := s.taken
		if _, err := readDiscipline(s); err != nil {
			return err
		}
		set(s.tidy(from))
		return nil
	})
}

func buildHierarchy[T any](c *hierarchyConfig) (qdisc.Discipline[T], error) {
	return hierarchy.New(c.Config, func(class uint32) (qdisc.Discipline[T], error) {
		f, err := c.classForm(class)
		if err != nil {
			return nil, err
		}
		return build[T](f, c.Clock)
	})
}

func (c *hierarchyConfig) line(class uint32) string { return cmp.Or(c.Queues[class], c.Queue, "faba") }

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

// impliedLimit returns the limit that a class has without its own line saying so, or 0.
func (c *hierarchyConfig) impliedLimit(f *form) int {
	if *f.limit != 0 {
		return 0
	}
	return cmp.Or(min(c.Limit, qdisc.MaxLimit), f.limitForBytes())
}

// shareLimits sets the bound on the classes' implied limits, if they add up to more than one discipline may hold.
//
// Every discipline takes the memory for its limit when it is made, so 1,000 classes would otherwise take 1,000 times
// what the shared limit can ever fill.
func (c *hierarchyConfig) shareLimits() {
	const overbooking, leastLimit = 8, 64
	if c.sumOverClasses(func(f *form) int64 { return int64(c.impliedLimit(f)) }) <= qdisc.MaxLimit {
		return
	}
	classes := countLeaves(c.Tree)
	if c.Limit == 0 {
		c.classLimit = max(qdisc.MaxLimit/classes, check.DefaultLimit)
	} else {
		c.classLimit = max(overbooking*min(c.Limit, qdisc.MaxLimit)/classes, leastLimit)
	}
}

// setLimit gives a class its implied limit.
func (c *hierarchyConfig) setLimit(f *form) {
	limit := c.impliedLimit(f)
	if limit == 0 {
		return
	}
	*f.limit = limit
	if c.classLimit == 0 {
		return
	}
	needed := 0
	if *f.limitBytes == 0 {
		needed = 2 * min(f.highestLevel, limit) // so that the line's thresholds, and those derived from them, still fit
	}
	*f.limit = min(limit, max(c.classLimit, needed))
	if cfg, ok := f.config.(*faba.Config); ok && cfg.MaxFlows == 0 {
		cfg.MaxFlows = *f.limit // The default is 16 times that for a small limit, and would be most of the memory.
	}
}

// memory estimates the bytes that the classes' disciplines take.
func (c *hierarchyConfig) memory(itemSize int64) int64 {
	return c.sumOverClasses(func(f *form) int64 {
		c.setLimit(f)
		return f.memory(itemSize)
	})
}

// classForm parses a class's line, and hands down the limit, ecn and seed that it lacks. LimitBytes is not
// handed down, since that would change the unit of the line's thresholds.
func (c *hierarchyConfig) classForm(class uint32) (*form, error) {
	f, _, err := parse(c.line(class))
	if err != nil {
		return nil, err
	}
	c.setLimit(f)
	if f.ecn != nil && c.ECN && !slices.Contains(f.given, "noecn") {
		*f.ecn = true
	}
	if f.seed != nil && *f.seed == 0 && c.Seed != 0 {
		// Each class gets a seed of its own, so that they do not drop in step, and never 0.
		*f.seed = cmp.Or(c.Seed+uint64(class)<<32, c.Seed)
	}
	return f, nil
}
