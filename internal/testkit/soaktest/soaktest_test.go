package soaktest

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

// spy is a test whose failure is only noted.
type spy struct {
	testing.TB
	failure string
}

func (s *spy) Errorf(format string, args ...any) { s.failure = fmt.Sprintf(format, args...) }
func (s *spy) Fatalf(format string, args ...any) { s.Errorf(format, args...) }
func (s *spy) Failed() bool                      { return s.failure != "" }

func TestLength(t *testing.T) {
	for text, want := range map[string]int{"": 1, "1": 1, "250": 250} {
		t.Setenv(lengthVariable, text)
		assert.Equal(t, want, Length(t))
	}
	for _, text := range []string{"0", "-1", "1.5", "long"} {
		t.Setenv(lengthVariable, text)
		s := &spy{TB: t}
		Length(s)
		assert.Contains(t, s.failure, "want a whole number")
	}
}

func TestLeakedGoroutineIsShown(t *testing.T) {
	CheckGoroutines(t)
	stopEarlier, stop := make(chan struct{}), make(chan struct{})
	defer close(stop)
	go func() { <-stopEarlier }()
	before := goroutines()
	close(stopEarlier) // One that ends must not hide one that starts.
	go func() { <-stop }()
	assert.Contains(t, leaked(before, time.Millisecond), "TestLeakedGoroutineIsShown")
}

func TestFlatHeap(t *testing.T) {
	var kept [][]byte
	rounds := 0
	FlatHeap(t, 25, func(int) { kept, rounds = [][]byte{make([]byte, heapSlack)}, rounds+1 })
	assert.Equal(t, 25, rounds)

	s := &spy{TB: t}
	growth := FlatHeap(s, 25, func(int) { kept = append(kept, make([]byte, heapSlack/10)) })
	assert.Contains(t, s.failure, "the heap grew")
	assert.Greater(t, growth, int64(heapSlack))
}
