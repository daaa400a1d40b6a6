package stream

import "sync"

// spinLimit is a few microseconds of tries, which outlasts a usual hold of the lock.
const spinLimit = 2000

// spinMutex is a mutex that tries for a moment before it sleeps. A sync.Mutex does not while other goroutines are
// ready to run, which with many connections is always. With 1,000 of them on loopback TCP, sleeping at each
// collision costs 10% of the throughput: see BenchmarkOverhead in tcptest.
type spinMutex struct{ sync.Mutex }

func (m *spinMutex) Lock() {
	for range spinLimit {
		if m.TryLock() {
			return
		}
	}
	m.Mutex.Lock()
}
