package spec

import (
	"cmp"
	"errors"
	"slices"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/hierarchy"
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

	classLimit int // if set, the cap on the classes' implied limits: see capClassLimits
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
		f, err := c.classForm(class, sizeOf[T]())
		if err != nil {
			return nil, err
		}
		return build[T](f, c.Clock)
	})
}

func (c *hierarchyConfig) line(class uint32) string { return cmp.Or(c.Queues[class], c.Queue, "faba") }

// classForm parses a class's line, and hands down the limit, ecn and seed that it lacks. LimitBytes is not
// handed down, since that would change the unit of the line's thresholds.
func (c *hierarchyConfig) classForm(class uint32, itemSize int64) (*form, error) {
	f, _, err := parse(c.line(class))
	if err != nil {
		return nil, err
	}
	c.setLimit(f, itemSize)
	if f.ecn != nil && c.ECN && !slices.Contains(f.given, "noecn") {
		*f.ecn = true
	}
	if f.seed != nil && *f.seed == 0 && c.Seed != 0 {
		// Each class gets a seed of its own, so that they do not drop in step, and never 0.
		*f.seed = cmp.Or(c.Seed+uint64(class)<<32, c.Seed)
	}
	return f, nil
}
