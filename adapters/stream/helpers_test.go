package stream_test

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/stream"
)

// bench is a Link on fake time, with the goroutines that load it.
type bench struct {
	*stream.Link
	t       *testing.T
	senders sync.WaitGroup
}

// run calls test in a synctest bubble, and then closes the Link and waits for its senders.
func run(t *testing.T, cfg stream.Config, test func(t *testing.T, b *bench)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		b := &bench{Link: newLink(t, cfg), t: t}
		defer time.Sleep(time.Second) // for a delayed timer
		defer b.senders.Wait()
		defer b.Close()
		test(t, b)
	})
}

func newLink(tb testing.TB, cfg stream.Config) *stream.Link {
	tb.Helper()
	l, err := stream.New(cfg)
	require.NoError(tb, err)
	return l
}

// lateTimer makes the Link's timer up to 1 ms late, and one time in 20 up to 10 ms, as on a busy machine.
func (b *bench) lateTimer() {
	var mu sync.Mutex
	random := rand.New(rand.NewPCG(1, 2))
	b.DelayTimer(func() time.Duration {
		mu.Lock()
		defer mu.Unlock()
		if random.IntN(20) == 0 {
			return time.Duration(random.Int64N(int64(10 * time.Millisecond)))
		}
		return time.Duration(random.Int64N(int64(time.Millisecond)))
	})
}

// meter is an endless source and sink that counts bytes.
type meter struct{ bytes atomic.Int64 }

func (m *meter) Write(p []byte) (int, error) {
	m.bytes.Add(int64(len(p)))
	return len(p), nil
}

func (m *meter) Read(p []byte) (int, error) { return m.Write(p) }

// way is one of the ways to pass bytes through a Link. It returns a function that passes p.
type way func(l *stream.Link, user string, m *meter) func(p []byte) (int, error)

var ways = map[string]way{"Writer": byWriter, "Reader": byReader, "WaitN": byWaitN}

func byWriter(l *stream.Link, user string, m *meter) func([]byte) (int, error) {
	return l.Writer(m, user).Write
}

func byReader(l *stream.Link, user string, m *meter) func([]byte) (int, error) {
	return l.Reader(m, user).Read
}

func byWaitN(l *stream.Link, user string, m *meter) func([]byte) (int, error) {
	return func(p []byte) (int, error) {
		if err := l.WaitN(context.Background(), user, len(p)); err != nil {
			return 0, err
		}
		return m.Write(p)
	}
}

// flood starts connections that send without pause, size bytes at a time, until the Link is closed.
func (b *bench) flood(by way, user string, conns, size int) *meter {
	m, p := new(meter), make([]byte, size)
	for range conns {
		send := by(b.Link, user, m)
		b.senders.Go(func() {
			for {
				if _, err := send(p); err != nil {
					return
				}
			}
		})
	}
	return m
}

// rates returns what each meter counts over the next d, in bits a second.
func rates(d time.Duration, meters ...*meter) []float64 {
	result := make([]float64, len(meters))
	synctest.Wait()
	for i, m := range meters {
		result[i] = -float64(m.bytes.Load())
	}
	time.Sleep(d)
	synctest.Wait()
	for i, m := range meters {
		result[i] = 8 * (result[i] + float64(m.bytes.Load())) / d.Seconds()
	}
	return result
}

func bits(rates ...qdisc.Rate) []float64 {
	result := make([]float64, len(rates))
	for i, r := range rates {
		result[i] = float64(r)
	}
	return result
}

// writerFunc is a function as an io.Writer.
type writerFunc func(p []byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }
