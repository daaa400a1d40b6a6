package conformance

import (
	"time"

	"github.com/qdisc/qdisc"
)

// maxRetries is how often in a row RetryAfter may be too short. More would make a reader spin.
const maxRetries = 64

// watchThrottler starts checking the promises of qdisc.Throttler, if the discipline makes them.
func (m *Model) watchThrottler() {
	t, ok := m.queue.(qdisc.Throttler)
	if !ok || !t.Throttles() {
		return
	}
	m.throttler = t
	t.OnWake(func() {
		if m.woken = true; !m.changing {
			m.failf("the OnWake function ran inside a call of the queue")
		}
	})
}

// retryAfter returns the discipline's answer, or 0 if it holds no items back.
func (m *Model) retryAfter() time.Duration {
	if m.throttler == nil {
		return 0
	}
	reads := m.reads
	wait := m.throttler.RetryAfter()
	if wait < 0 || wait > 0 && m.queue.Len() == 0 || m.reads > reads+1 {
		m.failf("RetryAfter is %v with %d items held, and read the clock %d times", wait, m.queue.Len(), m.reads-reads)
	}
	m.reads = reads
	return wait
}

// Change runs a function that changes the discipline's settings, and checks that it wakes a reader whose wait
// has become shorter.
func (m *Model) Change(change func(Queue)) {
	before := m.retryAfter()
	m.changing, m.woken = true, false
	change(m.queue)
	m.changing = false
	if after := m.retryAfter(); after < before && !m.woken {
		m.failf("a change cut RetryAfter from %v to %v, and did not call the OnWake function", before, after)
	}
	m.afterCall()
}

// await takes the next item as a reader does: it waits for as long as the discipline says, but also tries just
// before that time is up. It reports false if the queue is empty.
func (m *Model) await() bool {
	for range maxRetries {
		if _, ok := m.Dequeue(); ok || m.err != nil || len(m.flows) == 0 {
			return ok
		}
		wait := m.retryAfter()
		m.Now += wait - 1
		if _, ok := m.Dequeue(); ok {
			m.failf("an item left before the %v of RetryAfter had passed", wait)
		}
		m.Now++
	}
	m.failf("no item left after waiting for RetryAfter %d times", maxRetries)
	return false
}
