package httpqueue_test

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc/adapters/fairsem"
	"github.com/qdisc/qdisc/adapters/httpqueue"
)

// This file simulates clients and a backend on synctest's clock. A request's Host is its tenant.

const (
	ms      = time.Millisecond
	maxWait = 10 * time.Second // the default
)

var seed = flag.Uint64("seed", 1, "the seed of the simulated clients")

// limiter puts a limit of so many seats in front of a handler.
type limiter func(t *testing.T, app http.Handler, seats int) http.Handler

func byHost(r *http.Request) string { return r.Host }

func fairLimiter(t *testing.T, app http.Handler, seats int) http.Handler {
	t.Helper()
	h, err := httpqueue.NewFair(app, httpqueue.Config{Concurrency: seats, Tenant: byHost, Plan: func(r *http.Request) fairsem.Plan {
		return r.Context().Value(jobKey{}).(*job).plan
	}})
	require.NoError(t, err)
	return h
}

// capped is what a user would write by hand: a semaphore behind another for each tenant, of 1/part of the seats.
func capped(part int) limiter {
	return func(_ *testing.T, app http.Handler, seats int) http.Handler {
		var mu sync.Mutex
		all, tenants := make(chan struct{}, seats), map[string]chan struct{}{}
		return http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			mu.Lock()
			if tenants[r.Host] == nil {
				tenants[r.Host] = make(chan struct{}, max(seats/part, 1))
			}
			semaphores := []chan struct{}{tenants[r.Host], all}
			mu.Unlock()
			if part == 1 {
				semaphores = semaphores[1:]
			}
			ctx, cancel := context.WithTimeout(r.Context(), maxWait)
			defer cancel()
			for _, s := range semaphores {
				select {
				case s <- struct{}{}:
					defer func() { <-s }()
				case <-ctx.Done():
					return
				}
			}
			app.ServeHTTP(nil, r)
		})
	}
}

// group is a number of like tenants.
type group struct {
	tenants  int           // 0 is 1, and oneOff is a new one for each request
	rate     float64       // requests a second from all of them, at random times; or else
	clients  int           // how many requests each keeps out
	length   time.Duration // of a request, or the least if longest is set
	longest  time.Duration
	start    time.Duration
	patience time.Duration // after which a client hangs up; 0 is never
	deadline bool          // the request's context tells the patience
	upload   bool          // a hang-up shows only once the handler runs, as with a long HTTP/1 body
	plan     fairsem.Plan
}

const oneOff = 1 << 30

// outcome is what became of a group's requests after the warm-up.
type outcome struct {
	sent, answered, tooMany int
	stretch                 []float64     // of each answered request: its time over its length
	seatTime, usefulTime    time.Duration // the latter for requests that were answered
}

func (o outcome) success() float64 { return float64(o.answered) / float64(o.sent) }

func (o outcome) p95() float64 {
	if len(o.stretch) == 0 {
		return 0
	}
	slices.Sort(o.stretch)
	return o.stretch[len(o.stretch)*95/100]
}

type scenario struct {
	seats          int
	warmUp, length time.Duration // the length includes the warm-up
	groups         []group
}

// part returns a seat time as a part of all that there was after the warm-up.
func (s scenario) part(d time.Duration) float64 {
	return d.Seconds() / float64(s.seats) / (s.length - s.warmUp).Seconds()
}

type jobKey struct{}

// job is one request, and its ResponseWriter.
type job struct {
	group
	work     time.Duration
	onSeated func()
	seated   time.Time
	status   int
}

func (j *job) Header() http.Header         { return http.Header{} }
func (j *job) Write(p []byte) (int, error) { return len(p), nil }
func (j *job) WriteHeader(status int)      { j.status = status }

// backend works for the whole length of a request, whether its client stays or not.
func backend(_ http.ResponseWriter, r *http.Request) {
	j := r.Context().Value(jobKey{}).(*job)
	j.seated = time.Now()
	j.onSeated()
	time.Sleep(j.work)
}

type simulation struct {
	scenario
	handler  http.Handler
	origin   time.Time
	all      sync.WaitGroup
	mu       sync.Mutex
	outcomes []outcome
}

func (s scenario) run(t *testing.T, limit limiter) (outcomes []outcome) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		sim := &simulation{scenario: s, origin: time.Now(), outcomes: make([]outcome, len(s.groups))}
		sim.handler = limit(t, http.HandlerFunc(backend), s.seats)
		for i, g := range s.groups {
			if g.rate > 0 {
				sim.all.Go(func() { sim.openLoop(i) })
			}
			for client := range max(g.tenants, 1) * g.clients {
				sim.all.Go(func() { sim.closedLoop(i, client) })
			}
		}
		sim.all.Wait()
		outcomes = sim.outcomes
	})
	return outcomes
}

// draw returns a request's length. A few random microseconds keep requests from ending at the same instant, which
// would leave their order to chance.
func (g group) draw(random *rand.Rand) time.Duration {
	return g.length + time.Duration(random.IntN(20_000)) + time.Duration(random.Float64()*float64(cmp.Or(g.longest, g.length)-g.length))
}

func (s *simulation) openLoop(i int) {
	g, random := s.groups[i], rand.New(rand.NewPCG(*seed, uint64(i)))
	for time.Sleep(g.start); time.Since(s.origin) < s.length; {
		tenant, work := random.IntN(max(g.tenants, 1)), g.draw(random)
		s.all.Go(func() { s.send(i, tenant, work) })
		time.Sleep(time.Duration(random.ExpFloat64() / g.rate * float64(time.Second)))
	}
}

func (s *simulation) closedLoop(i, client int) {
	g, random := s.groups[i], rand.New(rand.NewPCG(*seed<<32+uint64(client), uint64(i)))
	// No two clients start at the same instant, which would leave their order to chance.
	for time.Sleep(g.start + time.Duration(1+client+1000*i)); time.Since(s.origin) < s.length; {
		if !s.send(i, client/g.clients, g.draw(random)) {
			time.Sleep(10 * ms)
		}
	}
}

// send makes a request and counts it, and reports whether it ran.
func (s *simulation) send(i, tenant int, work time.Duration) bool {
	j, sent := &job{group: s.groups[i], work: work, onSeated: func() {}}, time.Now()
	ctx, hangUp := context.WithCancel(context.WithValue(context.Background(), jobKey{}, j))
	defer hangUp()
	r := &http.Request{Host: fmt.Sprint(i, "/", tenant)}
	switch {
	case j.deadline:
		ctx, hangUp = context.WithTimeout(ctx, j.patience)
		defer hangUp()
	case j.upload:
		r.ProtoMajor, r.ContentLength, r.Body = 1, 1<<20, http.NoBody
		j.onSeated = func() { time.AfterFunc(j.patience-time.Since(sent), hangUp) }
	case j.patience > 0:
		defer time.AfterFunc(j.patience, hangUp).Stop()
	}
	s.handler.ServeHTTP(j, r.WithContext(ctx))

	s.mu.Lock()
	defer s.mu.Unlock()
	o, ran, took := &s.outcomes[i], !j.seated.IsZero(), time.Since(sent)
	answered := ran && (j.patience == 0 || took < j.patience)
	if ran {
		from := j.seated.Sub(s.origin)
		used := max(min(from+work, s.length)-max(from, s.warmUp), 0)
		if o.seatTime += used; answered {
			o.usefulTime += used
		}
	}
	if sent.Sub(s.origin) < s.warmUp {
		return ran
	}
	if o.sent++; answered {
		o.answered++
		o.stretch = append(o.stretch, float64(took)/float64(work))
	} else if j.status == http.StatusTooManyRequests {
		o.tooMany++
	}
	return ran
}
