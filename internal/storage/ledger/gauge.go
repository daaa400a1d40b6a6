package ledger

import "sync/atomic"

// Gauge is a number that one goroutine at a time sets and any may read.
type Gauge struct{ value atomic.Uint64 }

// Set publishes n, which is not negative.
func (g *Gauge) Set(n int) { publish(&g.value, uint64(n)) }

// Load returns the latest number.
func (g *Gauge) Load() int { return int(g.value.Load()) }
