package spec

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/fqcodel"
)

func fqcodelForm() *form {
	c := new(fqcodel.Config)
	f := &form{config: c, limit: &c.Limit, limitBytes: &c.LimitBytes, ecn: &c.ECN, seed: &c.Seed, clock: &c.Clock, own: []word{
		{"target", duration(&c.Target), "standing delay that is accepted"},
		{"interval", duration(&c.Interval), "how long it may be exceeded before a drop"},
		maxFlows(&c.MaxFlows),
		{"quantum", size(&c.Quantum), "bytes that a flow sends in one turn"},
		{"drop_batch", packets(&c.DropBatch), "most packets that one overflow drops"},
		{"ce_threshold", duration(&c.CEThreshold), "also mark whatever waits longer; implies ecn"},
		{"ce_threshold_selector", selector(&c.CESelector, &c.CEMask), "mark at ce_threshold only if the masked TOS byte has this value"},
	}}
	f.finish = func() error {
		// A line for tc has no need to say ecn.
		c.ECN = c.ECN || c.CEThreshold > 0 && !slices.Contains(f.given, "noecn")
		return nil
	}
	return f
}

// selector reads a value and a mask for the TOS byte: "0x1/0x3".
func selector(bits, mask *qdisc.TOS) value {
	const example = "0x1/0x3"
	return value{shape: "VALUE/MASK", example: example, read: func(s *scanner) error {
		text := s.take()
		bitsText, maskText, found := strings.Cut(text, "/")
		if !found {
			return fmt.Errorf("%q has no mask: want VALUE/MASK, such as %s", text, example)
		}
		b, bitsErr := parseUnsigned[uint8](bitsText)
		m, maskErr := parseUnsigned[uint8](maskText)
		*bits, *mask = qdisc.TOS(b), qdisc.TOS(m)
		return cmp.Or(bitsErr, maskErr)
	}}
}
