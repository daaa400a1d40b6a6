package stream

import "sync"

// spinLimit is a few microseconds of attempts, which is longer than the lock is usually held.
const spinLimit = 2000

// spinMutex is a mutex that spins for a moment before it sleeps. A sync.Mutex does not spin while other goroutines
// are ready to run, which is always so with many connections. With 1,000 connections on loopback TCP, sleeping at each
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
