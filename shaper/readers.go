package shaper

import (
	"context"
	"sync"
	"time"
)

// readers is where readers wait, in Dequeue or in a select on Ready. They share one channel and one timer, so
// that a wait allocates nothing. A token in the channel wakes one reader, and that reader's next call passes a
// token on if there is more to do.
type readers struct {
	// Under the Shaper's lock.
	waiting   int32 // the Dequeue calls that are in wait
	selecting bool  // Ready has been called
	wantItem  bool  // the next arrival may let an item leave

	wake  chan struct{}
	timer *time.Timer

	mu    sync.Mutex // keeps signal, which runs without the Shaper's lock, from sending on a closed channel
	ended bool
}

func (r *readers) init() {
	r.wake = make(chan struct{}, 1)
	r.timer = time.AfterFunc(time.Hour, r.signal)
	r.timer.Stop()
}

// listening reports whether anyone may be waiting for a token.
func (r *readers) listening() bool { return r.waiting > 0 || r.selecting }

// signal ends one wait: a present one, or else the next.
func (r *readers) signal() {
	r.mu.Lock()
	if !r.ended {
		select {
		case r.wake <- struct{}{}:
		default: // a reader is about to look already
		}
	}
	r.mu.Unlock()
}

// retract removes a pending wake-up that is no longer needed.
func (r *readers) retract() {
	select {
	case <-r.wake:
	default:
	}
}

// end ends every wait, now and from now on.
func (r *readers) end() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.timer.Stop()
	r.ended, r.wantItem = true, false
	r.retract()
	close(r.wake)
}

// wait blocks until it is worth looking at the queue again, or ctx is done.
func (r *readers) wait(ctx context.Context) error {
	done := ctx.Done()
	if done == nil {
		<-r.wake // cheaper than a select
		return nil
	}
	select {
	case <-r.wake:
	case <-done:
	}
	return ctx.Err()
}
