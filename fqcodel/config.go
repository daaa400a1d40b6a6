package fqcodel

import (
	"cmp"
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/algorithm/codel"
	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

// Config sets up a [Queue]. The zero value has the defaults of RFC 8290, section 5.2, except for ECN.
type Config struct {
	// Limit is the most packets held, up to qdisc.MaxLimit. The default is 10,240.
	Limit int

	// LimitBytes, if set, is also the most bytes held, up to 1 TiB. Fairness is counted in bytes either way.
	LimitBytes int

	// ECN marks an ECN-capable packet where CoDel would drop it. The mark is made as the packet leaves, so
	// Enqueue never returns qdisc.Marked.
	ECN bool

	// Seed keys the hash that assigns flows to queues; 0 draws a random one.
	Seed uint64

	// Clock is read once by each Enqueue and Dequeue; nil is the system's.
	Clock qdisc.Clock

	// Target is the standing delay that CoDel accepts, less than Interval. The default is a twentieth of
	// Interval: 5 ms. On a slow link, set it to at least the time that a full packet takes.
	Target time.Duration

	// Interval is how long the delay must stay above Target before the first drop, from 1 µs to an hour.
	// It should cover most flows' round trips. The default is 100 ms.
	Interval time.Duration

	// MaxFlows is the number of queues, at 64 bytes each, up to qdisc.MaxLimit. The default is 1,024. Flows that hash
	// to the same queue split one share; with n flows, that happens to a fraction of about n/MaxFlows.
	MaxFlows int

	// Quantum is the bytes that a queue may send in one turn, from 20 to qdisc.MaxSize. The default is 1,514.
	Quantum int

	// DropBatch is the most packets that one overflow drops from the longest queue, up to qdisc.MaxLimit. The default
	// is 64. That queue is found in constant time, so a DropBatch of 1 costs no more per packet.
	DropBatch int

	// CEThreshold, if set, also marks every ECN-capable packet that has waited longer than this, up to an
	// hour, as senders like DCTCP expect. It needs ECN.
	CEThreshold time.Duration

	// CESelector and CEMask limit CEThreshold to the packets for which TOS&CEMask == CESelector, like tc's
	// ce_threshold_selector. For L4S, set them to qdisc.ECT1 and to qdisc.CE, which is the two ECN bits.
	// By default every ECN-capable packet is selected.
	CESelector, CEMask qdisc.TOS
}

// checked returns cfg with its defaults filled in.
func (cfg Config) checked() (Config, error) {
	c := check.For("fqcodel")
	cfg.Limit = c.Limits(cmp.Or(cfg.Limit, 10_240), cfg.LimitBytes)
	cfg.Target, cfg.Interval = codel.Check(c, cfg.Target, cfg.Interval)
	cfg.MaxFlows = check.Field(c, "MaxFlows", cfg.MaxFlows, 1024, 1, qdisc.MaxLimit)
	cfg.Quantum = check.Field(c, "Quantum", cfg.Quantum, codel.FullPacket, ledger.MinCost, qdisc.MaxSize)
	cfg.DropBatch = check.Field(c, "DropBatch", cfg.DropBatch, 64, 1, qdisc.MaxLimit)
	if check.Field(c, "CEThreshold", cfg.CEThreshold, 0, 0, time.Hour) > 0 && !cfg.ECN {
		c.Failf("CEThreshold is %v, want 0 unless ECN is set", cfg.CEThreshold)
	}
	if cfg.CESelector&^cfg.CEMask != 0 {
		c.Failf("CESelector is %#x, want no bits outside CEMask, which is %#x", uint8(cfg.CESelector), uint8(cfg.CEMask))
	}
	return cfg, c.Err()
}
