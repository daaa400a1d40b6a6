package stream

import (
	"context"
	"io"
	"sync"
)

// Writer returns w with its writes shaped, as one of the user's connections. A write reaches w in pieces,
// each in its turn, and returns the number of bytes that w took. Concurrent writes are not interleaved.
//
// Only [Link.Close] ends its waits. Where a context should, call [Link.WaitN] before each write instead.
func (l *Link) Writer(w io.Writer, user string) io.Writer {
	return &shapedWriter{dst: w, out: writer{sender: sender{link: l, name: user}}}
}

type shapedWriter struct {
	dst io.Writer
	out writer
}

func (w *shapedWriter) Write(p []byte) (int, error) { return w.out.write(w.dst, p) }

// writer is the state of one connection's writes.
type writer struct {
	mu    sync.Mutex // held for a whole write
	lease lease
	sender
}

func (w *writer) write(dst io.Writer, p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case len(p) == 0:
		return dst.Write(p)
	case w.link.leases.covers(w.lease, len(p)):
		return w.writeLeased(dst, p)
	default:
		return w.writeInTurns(dst, p)
	}
}

func (w *writer) writeInTurns(dst io.Writer, p []byte) (n int, err error) {
	l := w.link
	l.mu.Lock()
	defer l.mu.Unlock()
	u := l.begin(&w.sender, len(p))
	defer func() { l.end(u, len(p)-n) }() // also if dst panics, which net/http recovers from
	for n < len(p) && err == nil {
		var granted, written int
		if granted, err = l.acquire(context.Background(), &w.sender, len(p)-n); err != nil {
			break
		}
		if granted == len(p) {
			w.lease = l.renewLease(&w.sender, w.lease, granted)
		}
		written, err = l.writeUnlocked(dst, p[n:n+granted])
		if written < granted {
			l.refund(&w.sender, granted-written)
		}
		l.countSent(u, written)
		n += written
	}
	return n, err
}

// writeUnlocked releases the lock for the length of a write. The connection is in no queue meanwhile, so a peer that
// stalls delays nobody.
func (l *Link) writeUnlocked(dst io.Writer, p []byte) (int, error) {
	l.mu.Unlock()
	defer l.mu.Lock()
	return writeChecked(dst, p)
}

func (w *writer) writeLeased(dst io.Writer, p []byte) (int, error) {
	l := w.link
	n, err := writeChecked(dst, p)
	if n < len(p) || !l.leases.spend(&w.lease, n) {
		w.lease = 0
		l.mu.Lock()
		defer l.mu.Unlock()
		l.countLeased(w.user, 1, n, len(p)-n)
	}
	return n, err
}

// writeChecked holds dst to the contract of [io.Writer].
func writeChecked(dst io.Writer, p []byte) (int, error) {
	n, err := dst.Write(p)
	if n = max(0, min(n, len(p))); n < len(p) && err == nil {
		err = io.ErrShortWrite
	}
	return n, err
}
