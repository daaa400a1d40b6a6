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
	return &writer{dst: w, sender: sender{link: l, name: user}}
}

type writer struct {
	mu  sync.Mutex // held for a whole Write
	dst io.Writer
	sender
}

func (w *writer) Write(p []byte) (n int, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(p) == 0 {
		return w.dst.Write(p)
	}

	l := w.link
	l.mu.Lock()
	u := l.begin(&w.sender, len(p))
	for n < len(p) && err == nil {
		var granted, written int
		if granted, err = l.acquire(context.Background(), &w.sender, len(p)-n); err != nil {
			break
		}
		// The lock is not held, and the connection is in no queue, so a peer that stalls delays nobody.
		l.mu.Unlock()
		written, err = w.dst.Write(p[n : n+granted])
		l.mu.Lock()

		if written = max(0, min(written, granted)); written < granted {
			l.refund(&w.sender, granted-written)
			if err == nil {
				err = io.ErrShortWrite
			}
		}
		l.countSent(u, written)
		n += written
	}
	l.end(u, len(p)-n)
	l.mu.Unlock()
	return n, err
}
