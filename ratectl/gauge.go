package ratectl

import (
	"cmp"
	"math"

	"github.com/qdisc/qdisc/internal/base/fastfloat"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

// gauge tracks how full the buffer is, for the queue's own goroutine only. Each class already has a ledger that other
// goroutines can read, and a second such counter would cost as much as the rest of a call.
type gauge struct {
	packets, limit     int
	bytes, limitBytes  int64
	perPacket, perByte float64 // of the whole; perByte is 0 without LimitBytes
	ledger.Wire
}

func (g *gauge) init(cfg Config) {
	g.limit, g.limitBytes, g.perPacket = cfg.Limit, cmp.Or(int64(cfg.LimitBytes), math.MaxInt64), 1/float64(cfg.Limit)
	if cfg.LimitBytes > 0 {
		g.perByte = 1 / float64(cfg.LimitBytes)
	}
}

func (g *gauge) add(packets, bytes int) {
	g.packets += packets
	g.bytes += int64(bytes)
}

// wireBytes returns the bytes that the link will carry for the packets held.
func (g *gauge) wireBytes() int64 { return g.bytes + g.Padding() }

func (g *gauge) fits(size int) bool {
	return g.packets < g.limit && g.bytes+int64(size) <= g.limitBytes
}

// fill returns the part of the buffer that is in use, by the nearer of its limits.
func (g *gauge) fill() float64 { return g.part(float64(g.packets), float64(g.bytes)) }

func (g *gauge) part(packets, bytes float64) float64 {
	return fastfloat.Max(packets*g.perPacket, bytes*g.perByte)
}
