// Package prometheus exports the counters of a discipline, a shaper or an adapter to Prometheus.
//
// The counters are read when Prometheus scrapes, so a collector adds nothing to the cost of a packet.
// Every series has the label queue, from [Config.Name]:
//
//	qdisc_{enqueued,dequeued,refused,evicted,marked}_{packets,bytes}_total
//	qdisc_dropped_{packets,bytes}_total   refused and evicted, with the label verdict
//	qdisc_backlog_{packets,bytes}
//	qdisc_active_flows
//	qdisc_class_*                         all of the above with the label class, if the queue has classes or users
//	qdisc_omitted_classes                 how many of those are left out: see [Config.MaxClasses]
//	qdisc_delay_seconds                   a histogram, if the queue is wrapped by package delay
package prometheus

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"unicode/utf8"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/delay"
)

// Source is a discipline, a shaper or an adapter. If it has any of these methods, their figures are
// exported too:
//
//	Classes() iter.Seq2[uint32, qdisc.Stats]
//	Users() iter.Seq2[string, qdisc.Stats]
//	Histogram() delay.Histogram
//
// Like Stats, they must be safe to call from any goroutine. A user is exported as a class. A name that is not valid
// UTF-8, or that starts with a double quote, is written as a Go string literal.
type Source interface {
	Stats() qdisc.Stats
}

type delaySource interface {
	Histogram() delay.Histogram
}

// Config sets up a collector.
type Config struct {
	// Name is the value of the label queue. Collectors in one registry need different names. The default
	// is "default".
	Name string

	// Discipline is the discipline that was given to the source, if that is a shaper or an adapter. The
	// totals still come from the source; classes and delays come from here.
	Discipline Source

	// MaxClasses is the most classes or users exported in one scrape, at 29 series each. They are taken in the
	// source's order, which has those with plans first. The default is 100 for a tenants.Queue or a stream.Link,
	// where traffic creates them, and no bound for a discipline whose classes are fixed.
	MaxClasses int
}

type collector struct {
	source  Source
	classes iter.Seq2[string, qdisc.Stats] // or nil
	delays  delaySource                    // or nil

	total, byClass statsFamilies
	delay, omitted *prometheus.Desc
	maxClasses     int // 0 is no bound
}

// New returns a collector over source, ready to be registered.
func New(source Source, cfg Config) (prometheus.Collector, error) {
	if source == nil {
		return nil, errors.New("prometheus: the source is nil")
	}
	if !utf8.ValidString(cfg.Name) {
		return nil, fmt.Errorf("prometheus: Name is %q, want valid UTF-8", cfg.Name)
	}
	if cfg.MaxClasses < 0 {
		return nil, fmt.Errorf("prometheus: MaxClasses is %d, want 0 or more", cfg.MaxClasses)
	}
	queue := prometheus.Labels{"queue": cmp.Or(cfg.Name, "default")}
	c := &collector{
		source:  source,
		total:   newStatsFamilies("qdisc_", queue),
		byClass: newStatsFamilies("qdisc_class_", queue, "class"),
		delay:   prometheus.NewDesc("qdisc_delay_seconds", "Time from enqueue to dequeue.", nil, queue),
		omitted: prometheus.NewDesc("qdisc_omitted_classes", "Classes or users that have no series of their own.", nil, queue),

		maxClasses: cfg.MaxClasses,
	}
	if cfg.Discipline != nil {
		source = cfg.Discipline
	}
	var dynamic bool
	if c.classes, dynamic = classesOf(source); dynamic {
		c.maxClasses = cmp.Or(cfg.MaxClasses, defaultMaxClasses)
	}
	c.delays, _ = source.(delaySource)
	return c, nil
}

// Describe sends every family, whether this source has it or not, so that a registry reports two
// collectors of one name as the same.
func (c *collector) Describe(out chan<- *prometheus.Desc) {
	c.total.describe(out)
	c.byClass.describe(out)
	out <- c.delay
	out <- c.omitted
}

// Collect reads the source.
func (c *collector) Collect(out chan<- prometheus.Metric) {
	c.total.collect(out, c.source.Stats())
	if c.classes != nil {
		c.collectClasses(out)
	}
	if c.delays != nil {
		h := c.delays.Histogram()
		buckets := map[float64]uint64{}
		for bound, count := range h.Buckets() {
			buckets[bound.Seconds()] = count
		}
		out <- prometheus.MustNewConstHistogram(c.delay, h.Count, h.SumSeconds, buckets)
	}
}
