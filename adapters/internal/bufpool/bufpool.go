// Package bufpool recycles the buffers that adapters copy packets into.
//
// Buffers come in powers of two, so a queue of small packets does not pin room for large ones, and the
// garbage collector takes back those that go unused.
package bufpool

import (
	"math/bits"
	"sync"
)

const (
	minShift = 7  // the smallest buffer is 128 bytes
	maxShift = 17 // the largest that is kept is 128 KiB, which holds a GSO packet and its headroom
)

// Buffer is a packet's bytes. Its holder may shorten Bytes, but not move its start or change its capacity.
type Buffer struct{ Bytes []byte }

// Pool hands out buffers. The zero value is ready, and any goroutine may use it.
type Pool struct {
	classes [maxShift - minShift + 1]sync.Pool
}

// class returns the index of the smallest size that holds n bytes.
func class(n int) int { return bits.Len(uint(max(n, 1)-1) >> minShift) }

// Get returns a buffer of n bytes, with any contents.
func (p *Pool) Get(n int) *Buffer {
	c := class(n)
	if c >= len(p.classes) {
		return &Buffer{Bytes: make([]byte, n)}
	}
	if b, ok := p.classes[c].Get().(*Buffer); ok {
		b.Bytes = b.Bytes[:n]
		return b
	}
	return &Buffer{Bytes: make([]byte, n, 1<<(c+minShift))}
}

// Copy returns a buffer with a copy of data.
func (p *Pool) Copy(data []byte) *Buffer {
	b := p.Get(len(data))
	copy(b.Bytes, data)
	return b
}

// Put takes back a buffer that came from Get or Copy.
func (p *Pool) Put(b *Buffer) {
	if c := class(cap(b.Bytes)); c < len(p.classes) {
		p.classes[c].Put(b)
	}
}
