package prometheus

import (
	"iter"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/qdisc/qdisc"
)

// defaultMaxClasses is the default of Config.MaxClasses where classes come and go.
const defaultMaxClasses = 100

// classesOf returns a source's classes or users by their label values, or nil if it has none. It also reports whether
// traffic can add to them.
func classesOf(source Source) (classes iter.Seq2[string, qdisc.Stats], dynamic bool) {
	switch s := source.(type) {
	case interface {
		Users() iter.Seq2[string, qdisc.Stats]
	}:
		return labeled(s.Users, userLabel), true
	case interface {
		Classes() iter.Seq2[uint32, qdisc.Stats]
	}:
		throttler, ok := source.(qdisc.Throttler) // tenants, also behind a wrapper
		return labeled(s.Classes, classLabel), ok && throttler.Throttles()
	default:
		return nil, false
	}
}

func labeled[K any](all func() iter.Seq2[K, qdisc.Stats], label func(K) string) iter.Seq2[string, qdisc.Stats] {
	return func(yield func(string, qdisc.Stats) bool) {
		for key, stats := range all() {
			if !yield(label(key), stats) {
				return
			}
		}
	}
}

func classLabel(class uint32) string { return strconv.FormatUint(uint64(class), 10) }

// userLabel quotes a name that is not a valid label value, and one that could be mistaken for such a quotation.
func userLabel(name string) string {
	if !utf8.ValidString(name) || strings.HasPrefix(name, `"`) {
		return strconv.Quote(name)
	}
	return name
}

// collectClasses exports the first classes, and counts the rest.
func (c *collector) collectClasses(out chan<- prometheus.Metric) {
	exported, omitted := map[string]bool{}, 0
	for label, stats := range c.classes {
		switch {
		case exported[label]: // it left and came back during the scrape
		case c.maxClasses > 0 && len(exported) == c.maxClasses:
			omitted++
		default:
			exported[label] = true
			c.byClass.collect(out, stats, label)
		}
	}
	if c.maxClasses > 0 {
		out <- prometheus.MustNewConstMetric(c.omitted, prometheus.GaugeValue, float64(omitted))
	}
}
