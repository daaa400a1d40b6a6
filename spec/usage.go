package spec

import (
	"fmt"
	"strings"
	"text/tabwriter"
)

// Usage returns a list of the disciplines and their words, for a program's help text.
func Usage() string {
	var b strings.Builder
	out := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	show := func(words []word) {
		for _, w := range words {
			if w.help != "" {
				fmt.Fprintf(out, "    %s\t%s\n", shapes([]word{w}), w.help)
			}
		}
	}
	fmt.Fprint(out, `A queue is a discipline's name and then its words, such as "fqcodel limit 1000 target 5ms ecn".
SIZE is like 1500, 64KiB or 2mbyte; RATE like 10mbit; TIME like 5ms; X like 0.02, 2% or 1/50.

Words for every discipline:
`)
	show(new(form).commonWords())
	fmt.Fprint(out, "\nDisciplines:\n")
	for _, d := range disciplines() {
		f := d.form()
		if f.ecn == nil {
			d.about += " (no ecn)"
		}
		fmt.Fprintf(out, "  %s: %s\n", d.usual(), d.about)
		show(f.own)
	}
	_ = out.Flush() // a strings.Builder takes every write
	return b.String()
}
