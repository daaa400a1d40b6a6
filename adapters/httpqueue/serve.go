package httpqueue

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/delay"
)

// linger is how long the rest of a shed request's body is read and discarded. Closing the connection with data
// unread would reset it, and the client could lose the answer.
const linger = time.Second

// queue decides which requests run. New and NewFair differ in nothing else.
type queue interface {
	enter(r *http.Request, tenant uint64) claim
	Stats() qdisc.Stats
	Histogram() delay.Histogram
	Close()
}

// claim is one request's entry in a queue, from its arrival until it releases its seat.
type claim interface {
	// Waits reports whether the request was given a place to wait in, and neither seated nor refused at once.
	Waits() bool

	// Wait returns an accepted verdict once the request has a seat, or else why it gets none.
	Wait(ctx context.Context, maxWait time.Duration) qdisc.Verdict

	// Release frees the seat. It is called once.
	Release(ctx context.Context)
}

// ServeHTTP waits for a seat and calls the inner handler, or sheds the request. If the inner handler panics,
// the seat is freed and the panic goes on.
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	ctx := r.Context()
	c := h.queue.enter(r, h.tenants.key(r))
	var verdict qdisc.Verdict
	if c.Waits() {
		verdict = h.wait(w, r, c)
	} else {
		verdict = c.Wait(ctx, 0)
	}
	if !verdict.Accepted() {
		h.shed(w, r, verdict)
		return
	}
	if mayUpgrade(r) {
		release := sync.OnceFunc(func() { c.Release(ctx) })
		defer release()
		h.inner.ServeHTTP(&upgradeWriter{w, release}, r)
		return
	}
	defer c.Release(ctx)
	h.inner.ServeHTTP(w, r)
}

// wait blocks while a request is in the waiting room.
func (h *Handler) wait(w http.ResponseWriter, r *http.Request, c claim) qdisc.Verdict {
	arrived := time.Now()
	body := readAhead(r)
	paused, maxWait := pauseTimeouts(w, r, h.maxWait, body != nil)
	defer paused.restart(w)

	verdict := c.Wait(r.Context(), maxWait)
	if body == nil || !verdict.Accepted() {
		return verdict
	}
	// The handler must not start during a Read: an outer http.MaxBytesReader writes to the response's header.
	if verdict = h.stopReading(body, maxWait-time.Since(arrived)); !verdict.Accepted() {
		c.Release(r.Context())
	}
	return verdict
}

// stopReading waits for the Read in progress, which ends with the client's next bytes.
func (h *Handler) stopReading(body *aheadBody, maxWait time.Duration) qdisc.Verdict {
	timer := time.NewTimer(maxWait)
	defer timer.Stop()
	why := qdisc.Stale
	select {
	case <-body.stop():
	case <-timer.C:
	case <-h.closed:
		why = qdisc.Closed
	}
	if body.stopped() {
		return qdisc.Queued
	}
	return why
}

func (h *Handler) shed(w http.ResponseWriter, r *http.Request, why qdisc.Verdict) {
	if bodyPending(r) {
		abandonBody(w, r)
	}
	status := http.StatusServiceUnavailable
	if why == qdisc.OverShare {
		status = http.StatusTooManyRequests
	}
	w.Header().Set("Retry-After", h.retryAfter)
	http.Error(w, http.StatusText(status), status)
}

// abandonBody ends an HTTP/1 connection after the answer. To keep it, net/http would hold the answer back until
// the body had arrived.
func abandonBody(w http.ResponseWriter, r *http.Request) {
	control := http.NewResponseController(w)
	if body, ok := r.Body.(*aheadBody); ok {
		// If w has no deadlines to set, net/http interrupts the Read once it has sent the answer.
		if stopped := body.stop(); control.SetReadDeadline(time.Unix(1, 0)) == nil {
			select {
			case <-stopped:
			case <-time.After(linger): // Outer middleware has put in a body that does not read the connection.
			}
		}
	}
	_ = control.SetReadDeadline(time.Now().Add(linger)) // Failing that, ReadTimeout bounds it.
	w.Header().Set("Connection", "close")
}
