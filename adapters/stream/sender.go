package stream

import (
	"context"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/qdisc/qdisc/internal/algorithm/fair"
)

// sender is whatever takes turns: a writer, a reader, or one call to WaitN. It has one call in progress at a time.
type sender struct {
	link *Link
	name string

	// Guarded by link.mu.
	user     *user // nil before the first call
	node     fair.Node[*sender]
	recent   activity
	waiter   *waiter       // nil unless it is waiting
	deadline time.Duration // on the link's clock; 0 is none
	closed   bool
}

// waiter is what a sender needs only while it waits. They are pooled, so an idle connection has none.
type waiter struct {
	want, granted int
	wake          chan struct{} // tells the sender to check its state again; wake-ups may be spurious
	timer         *time.Timer   // for the deadline
}

// WaitN blocks until the user may send n bytes, as WaitN of golang.org/x/time/rate does, but for any n: there is
// no burst size to exceed. It is for traffic that is not an [io.Writer]'s, such as messages. Each call competes as
// one of the user's connections.
//
// It fails with ctx.Err() once ctx is done, and not earlier, since how long the wait will be depends on other
// users. Bytes that were granted before then stay charged. A negative n is an error.
func (l *Link) WaitN(ctx context.Context, user string, n int) error {
	if n < 0 {
		return fmt.Errorf("stream: n is %d, want 0 or more", n)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.callers.get()
	defer l.callers.put(s)
	*s = sender{link: l, name: user}
	if err := s.stopped(ctx, 0); err != nil || n == 0 {
		return err
	}

	u := l.begin(s, n)
	small := n < l.quantumOf(u)
	if small {
		s.recent = u.smallCalls // so that a loop of small calls is not treated as sparse traffic
	}
	var err error
	for n > 0 && err == nil {
		var granted int
		granted, err = l.acquire(ctx, s, n)
		if err == nil && l.pacer.Rate() == 0 && !u.tenant.Ceiling.Limited() {
			granted = n
		}
		l.countSent(u, granted)
		n -= granted
	}
	if small {
		u.smallCalls = s.recent
	}
	l.end(u, n)
	return err
}

// acquire waits for a turn, and returns how many of want bytes may pass in it: at least one, or else an error. It
// is called between begin and end, with the lock held, and releases the lock while it waits.
func (l *Link) acquire(ctx context.Context, s *sender, want int) (int, error) {
	now := l.now()
	if err := s.stopped(ctx, now); err != nil {
		return 0, err
	}
	if n := l.admit(s, want, now); n > 0 {
		return n, nil
	}

	w := l.waiters.get()
	if w.wake == nil {
		w.wake = make(chan struct{}, 1)
	}
	w.want, w.granted, s.waiter = want, 0, w
	defer func() {
		s.waiter = nil
		l.waiters.put(w)
	}()
	l.enqueue(s, now)
	l.dispatch(now)
	for w.granted == 0 {
		if err := s.stopped(ctx, now); err != nil {
			l.advance(now)
			l.dequeue(s, now)
			return 0, err
		}
		s.sleep(ctx, now)
		now = l.now()
	}
	return w.granted, nil
}

// sleep releases the lock until something may have changed for a sender that waits.
func (s *sender) sleep(ctx context.Context, now time.Duration) {
	w := s.waiter
	var expired <-chan time.Time
	if s.deadline != 0 {
		if w.timer == nil {
			w.timer = time.NewTimer(s.deadline - now)
		} else {
			w.timer.Reset(s.deadline - now)
		}
		defer w.timer.Stop()
		expired = w.timer.C
	}
	s.link.mu.Unlock()
	defer s.link.mu.Lock()
	select {
	case <-w.wake:
	case <-expired:
	case <-ctx.Done():
	}
}

// stopped returns the reason that s may not have a turn, or nil.
func (s *sender) stopped(ctx context.Context, now time.Duration) error {
	switch {
	case s.closed:
		return net.ErrClosed
	case s.link.closed.Load():
		return ErrClosed
	case s.deadline != 0 && now >= s.deadline:
		return os.ErrDeadlineExceeded
	default:
		return ctx.Err()
	}
}

// interrupt wakes s if it is waiting.
func (s *sender) interrupt() {
	if s.waiter != nil {
		select {
		case s.waiter.wake <- struct{}{}:
		default:
		}
	}
}

// setDeadline applies t to waits, and returns err, which is the wrapped connection's answer to the same call. If
// that refused, waits get no deadline. A net.Pipe refuses once its peer has closed, and the old deadline would
// then keep a reader from ever getting its pending bytes.
func (s *sender) setDeadline(t time.Time, err error) error {
	var deadline time.Duration
	if err == nil && !t.IsZero() {
		const farOff = 1 << 62 // 146 years
		if deadline = min(time.Until(t), farOff); deadline > 0 {
			deadline += s.link.now()
		} else {
			deadline = -1
		}
	}
	s.link.mu.Lock()
	defer s.link.mu.Unlock()
	s.deadline = deadline
	s.interrupt()
	return err
}

// close ends the sender's wait, and fails later ones.
func (s *sender) close() {
	s.link.mu.Lock()
	defer s.link.mu.Unlock()
	s.closed = true
	s.interrupt()
}
