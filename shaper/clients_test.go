package shaper_test

import (
	"bufio"
	"fmt"
	"io"
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/faba"
	"github.com/qdisc/qdisc/shaper"
)

// BenchmarkIdleClients gives the memory of a relay's 20,000 idle clients, heap and stacks together. Each has a
// queue of 32 packets, and a goroutine that waits in a select and writes through a buffer.
func BenchmarkIdleClients(b *testing.B) {
	for _, buffer := range []int{16, 4096} {
		b.Run(fmt.Sprint("buffer=", buffer), func(b *testing.B) {
			var channels, shapers float64
			for b.Loop() {
				channels = memoryOfClients(buffer, func(w *bufio.Writer, wrote func(), stop <-chan struct{}) func() {
					c := make(chan []byte, 32)
					c <- nil
					return func() { writeFromChannel(c, w, wrote, stop) }
				})
				shapers = memoryOfClients(buffer, func(w *bufio.Writer, wrote func(), stop <-chan struct{}) func() {
					q, err := faba.New[[]byte](faba.Config{Limit: 32})
					require.NoError(b, err)
					s, err := shaper.New(q, shaper.Config{})
					require.NoError(b, err)
					s.Enqueue(nil, qdisc.Meta{})
					return func() { writeFromShaper(s, w, wrote, stop) }
				})
			}
			b.ReportMetric(channels/1e6, "channel-MB")
			b.ReportMetric(shapers/1e6, "shaper-MB")
			b.ReportMetric(shapers/channels, "shaper/channel")
		})
	}
}

func writeFromChannel(c <-chan []byte, w *bufio.Writer, wrote func(), stop <-chan struct{}) {
	for {
		select {
		case packet := <-c:
			if _, _ = w.Write(packet); len(c) == 0 {
				_ = w.Flush()
				wrote()
			}
		case <-stop:
			return
		}
	}
}

func writeFromShaper(s *shaper.Shaper[[]byte], w *bufio.Writer, wrote func(), stop <-chan struct{}) {
	for {
		select {
		case <-s.Ready():
			for packet, _, ok := s.TryDequeue(); ok; packet, _, ok = s.TryDequeue() {
				_, _ = w.Write(packet)
			}
			_ = w.Flush()
			wrote()
		case <-stop:
			return
		}
	}
}

// memoryOfClients starts the clients' writers, lets each write one packet, and returns the bytes that they take.
func memoryOfClients(buffer int, newWriter func(w *bufio.Writer, wrote func(), stop <-chan struct{}) func()) float64 {
	const clients = 20_000
	inUse := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc + m.StackInuse)
	}
	var writers, wrote sync.WaitGroup
	defer writers.Wait()
	stop, before := make(chan struct{}), inUse()
	defer close(stop)
	wrote.Add(clients)
	for range clients {
		writers.Go(newWriter(bufio.NewWriterSize(io.Discard, buffer), wrote.Done, stop))
	}
	wrote.Wait()
	return inUse() - before
}
