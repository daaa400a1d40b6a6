package main

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"sync"
	"text/tabwriter"
	"time"

	"github.com/qdisc/qdisc/adapters/httpqueue"
)

// The demonstration's backend and load. Rates are requests a second.
const (
	seats       = 8
	serviceTime = 40 * time.Millisecond
	capacity    = int(seats * time.Second / serviceTime)
	places      = 100

	floodRate     = 10 * capacity
	modestTenants = 5
	modestRate    = capacity / 20

	slowRate = 16
	slowTime = 20 * serviceTime

	// maxInFlight bounds a tenant's connections if the machine stalls.
	maxInFlight  = 2 * places
	tenantHeader = "X-Tenant"

	floodID, slowID = 0, 1 // The other tenants are modest.
)

// network is where the demonstration's servers listen.
type network struct {
	listen func() (net.Listener, error)
	dial   func(ctx context.Context, network, address string) (net.Conn, error)
}

func loopback() network {
	return network{
		listen: func() (net.Listener, error) { return net.Listen("tcp", "127.0.0.1:0") },
		dial:   new(net.Dialer).DialContext,
	}
}

func (n network) start(h http.Handler) (*url.URL, *http.Server, error) {
	listener, err := n.listen()
	if err != nil {
		return nil, nil, err
	}
	server := newServer(h)
	go func() { _ = server.Serve(listener) }() // It returns when the server is closed.
	return &url.URL{Scheme: "http", Host: listener.Addr().String()}, server, nil
}

func demo(ctx context.Context, n network, d time.Duration, out io.Writer) error {
	fmt.Fprintf(out, "The backend serves %d requests a second, %d at a time, and %d more may wait.\n", capacity, seats, places)
	fmt.Fprintf(out, "One tenant sends %d a second, one sends %d that take %v in place of %v,\n", floodRate, slowRate, slowTime, serviceTime)
	fmt.Fprintf(out, "and %d modest ones send %d each, for %v through each queue.\n\n", modestTenants, modestRate, d)
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(table, "queue\ttenants\tsent\t200\t429\t503\tother\tsuccess\tmean time\t")
	for _, name := range []string{"fifo", "fair"} {
		r, err := trial(ctx, n, name, d)
		if err != nil {
			return err
		}
		fmt.Fprintf(table, "%s\tflood\t%v\n%[1]s\tslow\t%[3]v\n%[1]s\tmodest\t%[4]v\n", name, &r.flood, &r.slow, &r.modest)
	}
	return table.Flush()
}

type results struct{ flood, slow, modest tally }

func backendWork(_ http.ResponseWriter, r *http.Request) {
	if r.Header.Get(tenantHeader) == fmt.Sprint(slowID) {
		time.Sleep(slowTime)
	} else {
		time.Sleep(serviceTime)
	}
}

// trial sends the load through a new proxy, from its start until every request has been answered. The queue is
// "fair" for NewFair, or else the name of a discipline.
func trial(ctx context.Context, n network, queue string, d time.Duration) (*results, error) {
	transport := &http.Transport{DialContext: n.dial, MaxIdleConnsPerHost: 2 * maxInFlight}
	defer transport.CloseIdleConnections()
	backendURL, backend, err := n.start(http.HandlerFunc(backendWork))
	if err != nil {
		return nil, err
	}
	defer backend.Close()

	o := options{backend: backendURL, tenantHeader: tenantHeader, queue: httpqueue.Config{Concurrency: seats}}
	if queue == "fair" {
		o.queue.Limit = places
	} else {
		o.qdisc = fmt.Sprint(queue, " limit ", places)
	}
	proxy, _, err := newProxy(o, transport)
	if err != nil {
		return nil, err
	}
	proxyURL, front, err := n.start(proxy)
	if err != nil {
		return nil, err
	}
	defer front.Close()

	r := new(results)
	var tenants sync.WaitGroup
	for id := range 2 + modestTenants {
		t := tenant{id: id, rate: modestRate, transport: transport, url: proxyURL, tally: &r.modest}
		switch id {
		case floodID:
			t.rate, t.tally = floodRate, &r.flood
		case slowID:
			t.rate, t.tally = slowRate, &r.slow
		}
		tenants.Go(func() { t.send(ctx, d) })
	}
	tenants.Wait()
	return r, ctx.Err()
}

// tenant sends requests at random times, whatever becomes of them.
type tenant struct {
	id, rate  int
	transport http.RoundTripper
	url       *url.URL
	tally     *tally
}

func (t tenant) send(ctx context.Context, d time.Duration) {
	var requests sync.WaitGroup
	defer requests.Wait()
	inFlight := make(chan struct{}, maxInFlight)
	random, start := rand.New(rand.NewPCG(1, uint64(t.id))), time.Now()
	gap := func() time.Duration {
		return time.Duration(random.ExpFloat64() / float64(t.rate) * float64(time.Second))
	}
	for due := gap(); due < d && ctx.Err() == nil; due += gap() {
		time.Sleep(due - time.Since(start))
		inFlight <- struct{}{}
		requests.Go(func() {
			began := time.Now()
			status := t.get(ctx)
			t.tally.add(status, time.Since(began))
			<-inFlight
		})
	}
}

// get returns one request's status, or 0 if it got none.
func (t tenant) get(ctx context.Context) int {
	r := &http.Request{Method: http.MethodGet, URL: t.url, Header: http.Header{tenantHeader: {fmt.Sprint(t.id)}}}
	response, err := t.transport.RoundTrip(r.WithContext(ctx))
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	_, _ = io.Copy(io.Discard, response.Body) // so that the connection is used again
	return response.StatusCode
}

// tally is what became of a group's requests.
type tally struct {
	mu                             sync.Mutex
	sent, ok, tooMany, unavailable int
	took                           time.Duration // by those that were ok
}

func (t *tally) add(status int, took time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sent++
	switch status {
	case http.StatusOK:
		t.ok++
		t.took += took
	case http.StatusTooManyRequests:
		t.tooMany++
	case http.StatusServiceUnavailable:
		t.unavailable++
	}
}

func (t *tally) success() float64 { return float64(t.ok) / float64(max(t.sent, 1)) }

// String returns the cells of a row of the table.
func (t *tally) String() string {
	mean := t.took / time.Duration(max(t.ok, 1))
	return fmt.Sprintf("%d\t%d\t%d\t%d\t%d\t%.1f%%\t%v\t",
		t.sent, t.ok, t.tooMany, t.unavailable, t.sent-t.ok-t.tooMany-t.unavailable, 100*t.success(), mean.Round(time.Millisecond))
}
