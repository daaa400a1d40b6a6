package httpqueue_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc/adapters/httpqueue"
	"github.com/qdisc/qdisc/internal/testkit/soaktest"
)

const soakClients, soakEach, soakSeats = 32, 16, 4

// countingHandler is a Handler that counts what it runs. A request's Host is its tenant.
type countingHandler struct {
	*httpqueue.Handler
	running atomic.Int64
	sent    atomic.Uint64
	ran     atomic.Uint64
}

func newCountingHandler(t *testing.T, line string) *countingHandler {
	t.Helper()
	q, cfg := parse(t, line+" limit 16", httpqueue.Config{
		Concurrency: soakSeats,
		MaxWait:     500 * time.Microsecond,
		Tenant:      func(r *http.Request) string { return r.Host },
	})
	o := new(countingHandler)
	var err error
	o.Handler, err = newHandler(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if o.running.Add(1) > soakSeats {
			t.Error("more requests run than there are seats")
		}
		defer o.running.Add(-1)
		runtime.Gosched()
		w.WriteHeader(http.StatusNoContent)
		if o.ran.Add(1)%64 == 0 {
			panic(http.ErrAbortHandler)
		}
	}), q, cfg)
	require.NoError(t, err)
	return o
}

// get sends a request, whose client may hang up at any moment, and reports whether it ran.
func (o *countingHandler) get(t *testing.T, tenant string, hangsUp bool) (ran bool) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if hangsUp {
		go cancel()
	}
	w := httptest.NewRecorder()
	defer func() {
		if p := recover(); p != nil {
			assert.Equal(t, http.ErrAbortHandler, p)
		}
		ran = w.Code == http.StatusNoContent
		if ran == (w.Header().Get("Retry-After") != "") {
			t.Errorf("a request got %d with the header %v", w.Code, w.Header())
		}
	}()
	o.ServeHTTP(w, (&http.Request{Host: tenant}).WithContext(ctx))
	return
}

// load sends one round of requests, from steady tenants and from ones that never come back. Every client
// calls Close once so many have been sent, unless that is 0.
func (o *countingHandler) load(t *testing.T, closeAt uint64) {
	before := o.ran.Load()
	var all sync.WaitGroup
	var ran atomic.Uint64
	for client := range soakClients {
		all.Go(func() {
			for range soakEach {
				n, tenant := o.sent.Add(1), strconv.Itoa(client%3)
				if client%4 == 0 {
					tenant = strconv.FormatUint(n, 10)
				}
				if closeAt > 0 && n >= closeAt {
					o.Close()
				}
				if o.get(t, tenant, n%5 == 0) {
					ran.Add(1)
				}
				runtime.Gosched()
			}
		})
	}
	all.Wait()
	s := o.Stats()
	require.Equal(t, o.ran.Load()-before, ran.Load(), "each request runs at most once")
	require.Equal(t, o.ran.Load(), s.Dequeued.Packets)
	require.Equal(t, o.sent.Load(), s.Dequeued.Add(s.Evicted).Add(s.Refused).Packets)
	require.Zero(t, s.Backlog)
}

// TestSoak loads four Handlers throughout, and in each round another that is closed under its clients.
func TestSoak(t *testing.T) {
	soaktest.CheckGoroutines(t)
	lines := []string{"faba", "fqcodel target 100us interval 1ms", "choke", fairLine}
	var lasting []*countingHandler
	for _, line := range lines {
		lasting = append(lasting, newCountingHandler(t, line))
	}
	for tenant := range 10_000 { // fills NewFair's memory of idle tenants, which is bounded
		o := lasting[len(lasting)-1]
		o.sent.Add(1)
		o.get(t, "idle "+strconv.Itoa(tenant), false)
	}
	rounds, ran, stale := len(lines)*soaktest.Length(t), uint64(0), uint64(0)
	count := func(o *countingHandler) { ran, stale = ran+o.ran.Load(), stale+o.Stats().Drops.Stale.Packets }
	growth := soaktest.FlatHeap(t, rounds, func(round int) {
		lasting[round%len(lines)].load(t, 0)
		o := newCountingHandler(t, lines[round%len(lines)])
		o.load(t, uint64(1+(round*97+200)%(soakClients*soakEach)))
		count(o)
	})
	for i, o := range lasting {
		count(o)
		if lines[i] == fairLine {
			assert.Zero(t, o.Stats().Flows, "no tenant keeps a seat")
		} else {
			assert.Equal(t, soakSeats, o.FreeSeats(), "no seat is lost or gained")
		}
	}
	t.Logf("%d requests to %d Handlers: %d ran, %d gave up or waited too long; heap +%d bytes",
		2*rounds*soakClients*soakEach, rounds+len(lasting), ran, stale, growth)
}
