// Package prefetch asks the processor to load memory into its cache, without waiting for it.
//
// With 10,000 busy tenants or 100,000 flows, the records that a packet needs are each a cache miss, and each holds
// the address of the next. Loading them ahead lets the misses overlap: see BenchmarkTenants and BenchmarkQueue in
// benchmarks/speed. Go has no way to say this, so it is in assembly on amd64, and does nothing elsewhere.
package prefetch

import "unsafe"

// Range loads the cache lines of the bytes from p+from to p+to. Any address will do, nil included: none is read.
func Range[T any](p *T, from, to int) { lines(unsafe.Pointer(p), from, to) }
