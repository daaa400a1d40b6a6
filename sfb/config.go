package sfb

import (
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/check"
)

// Config sets up a [Queue]. The zero value has the defaults of Linux's sfb, except for ECN, Increment and Decrement.
type Config struct {
	// Limit is the most packets held, up to qdisc.MaxLimit. The default is 1,000.
	Limit int

	// LimitBytes, if set, is also the most bytes held, up to 1 TiB. Bins and thresholds then count bytes.
	LimitBytes int

	// ECN marks an ECN-capable packet where it would be dropped early. As a flow's probability rises from
	// one half to 1, drops take over from marks.
	ECN bool

	// Seed makes the hashes and the random drops repeatable; 0 draws a random one.
	Seed uint64

	// Clock times the rehash and the penalty box; nil is the system's. It is read only for a packet whose
	// flow has a probability above 0.
	Clock qdisc.Clock

	// MinThreshold is the length from which a bin's probability rises, at most MaxThreshold; tc calls it
	// target. The default is four fifths of MaxThreshold: 20 packets.
	MinThreshold int

	// MaxThreshold is the length at which a bin is full, at most the queue's limit. A flow whose bins are all full
	// loses its packet. The default is 1.25 × MinThreshold if that is set. Otherwise it is 25 packets, or
	// 37,500 bytes, but no more than half the limit.
	MaxThreshold int

	// Increment is what an arrival adds to the probability of a long bin, from 1/65,535 to 1. The default
	// is 1/1,000.
	Increment float64

	// Decrement is what an arrival takes from the probability of an empty bin, from 1/65,535 to 1. The
	// default is 1/6,000.
	Decrement float64

	// PenaltyRate is the packets a second that all flows with a probability of 1 may send together, up to
	// 1,000,000,000. The default is 10.
	PenaltyRate int

	// PenaltyBurst is the packets that those flows may send at once, up to qdisc.MaxLimit. The default is 20.
	PenaltyBurst int

	// Rehash is how often flows get new bins, which frees one that shares all of its bins with floods. It is
	// from 1 ms to a year, and the default is 10 minutes.
	Rehash time.Duration

	// Warmup is how long before a rehash the new bins start to learn, less than Rehash. The default is a
	// tenth of Rehash.
	Warmup time.Duration
}

// checked returns cfg with its defaults filled in.
func (cfg Config) checked() (Config, error) {
	const year = 365 * 24 * time.Hour
	c := check.For("sfb")
	cfg.Limit = c.Limits(cfg.Limit, cfg.LimitBytes)
	capacity, packet := cfg.Limit, 1
	if cfg.LimitBytes > 0 {
		capacity, packet = cfg.LimitBytes, 1500
	}
	full := max(1, min(25*packet, capacity/2))
	if low := check.Field(c, "MinThreshold", cfg.MinThreshold, 0, 1, capacity); low > 0 {
		full = low + min(low/4, capacity-low)
	}
	full = check.Field(c, "MaxThreshold", cfg.MaxThreshold, full, 1, capacity)
	cfg.MinThreshold, cfg.MaxThreshold = check.Field(c, "MinThreshold", cfg.MinThreshold, full-full/5, 1, full), full
	cfg.Increment = check.Field(c, "Increment", cfg.Increment, 1.0/1000, 1.0/certain, 1)
	cfg.Decrement = check.Field(c, "Decrement", cfg.Decrement, 1.0/6000, 1.0/certain, 1)
	cfg.PenaltyRate = check.Field(c, "PenaltyRate", cfg.PenaltyRate, 10, 1, 1e9)
	cfg.PenaltyBurst = check.Field(c, "PenaltyBurst", cfg.PenaltyBurst, 20, 1, qdisc.MaxLimit)
	cfg.Rehash = check.Field(c, "Rehash", cfg.Rehash, 10*time.Minute, time.Millisecond, year)
	cfg.Warmup = check.Field(c, "Warmup", cfg.Warmup, cfg.Rehash/10, 1, year)
	check.Below(c, "Warmup", cfg.Warmup, "Rehash", cfg.Rehash)
	return cfg, c.Err()
}
