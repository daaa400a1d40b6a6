package red

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/algorithm/early"
	"github.com/qdisc/qdisc/internal/base/check"
)

// Mode selects a member of the RED family.
type Mode uint8

const (
	// Classic treats all packets alike, with a fixed MaxP.
	Classic Mode = iota

	// Adaptive tunes MaxP twice a second, from 0.01 to 0.5, to hold the average midway between the
	// thresholds whatever the number of flows. It is always gentle.
	Adaptive

	// WRED gives each drop precedence its own thresholds, and compares them with the average of the whole
	// queue.
	WRED

	// RIO is WRED with an average for each drop precedence, which counts only the packets of that precedence
	// or a lower one. Packets of a higher precedence then cannot cause early drops of a lower one.
	RIO
)

// Config sets up a [Queue]. The zero value is classic RED over 1,000 packets.
type Config struct {
	// Limit is the most packets held, up to qdisc.MaxLimit. The default is 1,000.
	Limit int

	// LimitBytes, if set, is also the most bytes held, up to 1 TiB. The average and the thresholds are then in
	// bytes, so Limit should leave room for that many in small packets. The chance of a drop does not depend
	// on a packet's size (RFC 7141).
	LimitBytes int

	// ECN marks an ECN-capable packet that would be dropped between the thresholds. From MaxThreshold on,
	// packets are dropped regardless.
	ECN bool

	// Seed makes the decisions repeatable; 0 draws a random one.
	Seed uint64

	// Clock times idle periods and Adaptive's steps; nil is the system's. A busy queue reads it once in 256
	// packets, and an Adaptive one once in 32 more.
	Clock qdisc.Clock

	// Mode is Classic unless set.
	Mode Mode

	// MinThreshold is the average queue at which early drops begin, and MaxThreshold that at which their probability
	// reaches MaxP. Neither may exceed the buffer. The defaults are a quarter and a half of the buffer. If only one
	// is set, the other follows so that MaxThreshold is twice MinThreshold.
	MinThreshold, MaxThreshold int

	// MaxP is the drop probability at MaxThreshold, up to 1. The default is 0.02. RED spaces its drops evenly, so the
	// loss rate is about twice the probability, and reaches 100% at a probability of 0.5.
	MaxP float64

	// Smoothing is the weight of each arrival's reading in the average, from 1e-9 to 1. The default is 0.002.
	Smoothing float64

	// Gentle makes the loss rise gradually past MaxThreshold, until every packet is dropped at about 1.5 times
	// that: from 298 packets, with a MaxThreshold of 200. Without it, every packet is dropped from MaxThreshold on.
	Gentle bool

	// Medium and High are for WRED and RIO, where the fields above serve the low drop precedence.
	//
	// AFx1 is low, AFx2 medium and AFx3 high (RFC 2597). Of the other codepoints, those from 40 up, such as
	// expedited forwarding and network control, are low, and the rest, such as best effort, are high.
	//
	// By default the bands are staggered: each ends at the MinThreshold of the one before and begins at half
	// that, with a MaxP of 0.05 for Medium and 0.1 for High. If you set one band, set the others too:
	// High alone can end up above the default Medium, and AFx2 then loses more than AFx3, against RFC 2597.
	Medium, High Profile
}

// Profile is the drop curve of one precedence. Its fields mean what those of [Config] do.
type Profile struct {
	MinThreshold, MaxThreshold int
	MaxP                       float64
}

// profiles checks the mode, and returns the curve of each drop precedence that it uses.
func (cfg *Config) profiles(c *check.Config, capacity int) []early.Profile {
	check.Field(c, "Mode", cfg.Mode, Classic, Classic, RIO)
	first := early.Default(capacity).With(c, "", capacity, cfg.MinThreshold, cfg.MaxThreshold, cfg.MaxP)
	if cfg.Mode != WRED && cfg.Mode != RIO {
		if cfg.Medium != (Profile{}) || cfg.High != (Profile{}) {
			c.Failf("Medium is %+v and High is %+v, want neither unless Mode is WRED or RIO", cfg.Medium, cfg.High)
		}
		return []early.Profile{first}
	}
	below := func(p early.Profile, maxP float64, prefix string, set Profile) early.Profile {
		return early.Profile{Min: p.Min / 2, Max: p.Min, MaxP: maxP}.
			With(c, prefix, capacity, set.MinThreshold, set.MaxThreshold, set.MaxP)
	}
	second := below(first, 0.05, "Medium.", cfg.Medium)
	return []early.Profile{first, second, below(second, 0.1, "High.", cfg.High)}
}
