package ratectl

import (
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/check"
)

const (
	maxRate    = 10_000 * qdisc.Gbit
	maxClasses = 1 << 16

	defaultInterval   = 100 * time.Millisecond
	publishedInterval = 4 * time.Millisecond
)

// Config sets up a [Queue]. It needs a Rate.
type Config struct {
	// Rate is the rate of the link, up to 10 Tbit/s. The queue does not pace: give the same to the shaper.
	Rate qdisc.Rate

	// Classes is indexed by Meta.Class, and has at most 65,536. Their assured rates may add up to Rate. The
	// default is one class without an assured rate or a ceiling.
	Classes []Class

	// Limit is the most packets held, up to qdisc.MaxLimit. The default is 1,000.
	Limit int

	// LimitBytes, if set, is also the most bytes held, up to 1 TiB. Rates count bytes either way.
	LimitBytes int

	// Target is the queueing delay to hold under overload, up to an hour. The queue that it aims for is at least two
	// packets, and at most a quarter of the buffer. By default the queue is held at 1% of the buffer, which suits
	// senders that ignore loss; a few TCP flows need about half their round trip to fill the link.
	Target time.Duration

	// Interval is the time over which rates are judged, from 100 µs to a minute. A class that has sent less than its
	// rate may catch up on one Interval, and shares settle within a few Intervals. The default is 100 ms. With Published
	// it is the period of the updates, dt, and the default is 4 ms.
	Interval time.Duration

	// ECN marks an ECN-capable packet where it would be dropped early. A class past its share still loses packets.
	ECN bool

	// Seed makes the decisions repeatable. 0 draws a random one.
	Seed uint64

	// Clock is read once for each Enqueue; nil is the system's. A [qdisc.BatchClock] makes that cheap.
	Clock qdisc.Clock

	// Published selects the control law of the paper. It has no Target and no ECN.
	Published bool
}

// Class is a service level. The zero value is best effort.
type Class struct {
	// Min is the assured rate.
	Min qdisc.Rate

	// Max, if set, is a ceiling that holds even on an idle link. It is at least Min.
	Max qdisc.Rate

	// Expedited lets the class bypass the control: only a full buffer refuses its packets. Police it to Min before it
	// reaches the queue. Its Min counts toward the sum of the assured rates. It has no Max.
	Expedited bool
}

// checked returns cfg with its defaults filled in.
func (cfg Config) checked() (Config, error) {
	c := check.For("ratectl")
	cfg.Limit = c.Limits(cfg.Limit, cfg.LimitBytes)
	checkRate(c, cfg.Rate)
	check.Field(c, "Target", cfg.Target, 0, 0, time.Hour)
	interval := defaultInterval
	if cfg.Published {
		interval = publishedInterval
		if cfg.Target != 0 {
			c.Failf("Target is %v, want 0 with Published", cfg.Target)
		}
		if cfg.ECN {
			c.Failf("ECN is true, want false with Published")
		}
	}
	cfg.Interval = check.Field(c, "Interval", cfg.Interval, interval, 100*time.Microsecond, time.Minute)
	if len(cfg.Classes) == 0 {
		cfg.Classes = []Class{{}}
	}
	check.Field(c, "len(Classes)", len(cfg.Classes), 0, 1, maxClasses)
	for i, class := range cfg.Classes {
		class.check(c, i)
	}
	checkAssured(c, assured(cfg.Classes), cfg.Rate)
	return cfg, c.Err()
}

func checkRate(c *check.Config, rate qdisc.Rate) {
	if rate < 1 || rate > maxRate {
		c.Failf("Rate is %v, want %v to %v", rate, qdisc.Rate(1), maxRate)
	}
}

func (class Class) check(c *check.Config, index int) {
	switch {
	case class.Min < 0 || class.Min > maxRate:
		c.Failf("Classes[%d].Min is %v, want 0 to %v", index, class.Min, maxRate)
	case class.Max == 0:
	case class.Expedited:
		c.Failf("Classes[%d].Max is %v, want 0 with Expedited", index, class.Max)
	case class.Max < class.Min || class.Max > maxRate:
		c.Failf("Classes[%d].Max is %v, want 0, or from its Min of %v to %v", index, class.Max, class.Min, maxRate)
	}
}

func assured(classes []Class) (sum qdisc.Rate) {
	for _, class := range classes {
		sum += class.Min
	}
	return sum
}

func checkAssured(c *check.Config, sum, rate qdisc.Rate) {
	if sum > rate {
		c.Failf("the Min of all Classes adds up to %v, want at most Rate, which is %v", sum, rate)
	}
}

// perNanosecond converts a rate to bytes a nanosecond, the unit of both control laws.
func perNanosecond(rate qdisc.Rate) float64 { return float64(rate) / 8e9 }
