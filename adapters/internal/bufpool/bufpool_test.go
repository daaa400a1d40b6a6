package bufpool

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestCopyAtEachBoundary(t *testing.T) {
	var p Pool
	for shift := range maxShift + 2 {
		for _, n := range []int{1<<shift - 1, 1 << shift, 1<<shift + 1} {
			data := bytes.Repeat([]byte{byte(n)}, n)
			b := p.Copy(data)
			assert.True(t, bytes.Equal(data, b.Bytes), "%d bytes", n)
			assert.LessOrEqual(t, cap(b.Bytes), max(2*n, 1<<minShift))
			b.Bytes = b.Bytes[:0]
			p.Put(b)
		}
	}
}

func TestReuse(t *testing.T) {
	var p Pool
	assert.Zero(t, testing.AllocsPerRun(1000, func() { p.Put(p.Get(1500)) }))
}
