package httpqueue_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/qdisc/qdisc/adapters/httpqueue"
	"github.com/qdisc/qdisc/fqcodel"
)

func Example() {
	app := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "hello") })

	handler, err := httpqueue.NewFair(app, httpqueue.Config{Concurrency: 16})
	if err != nil {
		panic(err)
	}
	server := httptest.NewUnstartedServer(handler)
	httpqueue.ConfigureServer(server.Config)
	server.Start()
	defer server.Close()

	response, err := http.Get(server.URL)
	if err != nil {
		panic(err)
	}
	defer response.Body.Close()
	fmt.Println(response.Status, "after", handler.Stats().Dequeued.Packets, "request")
	// Output: 200 OK after 1 request
}

func ExampleNew() {
	app := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) })

	// CoDel's default times are for packets. These suit requests that take about 100 ms.
	q, err := fqcodel.New[httpqueue.Ticket](fqcodel.Config{Limit: 200, Target: 500 * time.Millisecond, Interval: 5 * time.Second})
	if err != nil {
		panic(err)
	}
	handler, err := httpqueue.New(app, q, httpqueue.Config{Concurrency: 16})
	if err != nil {
		panic(err)
	}

	get := func() {
		w := httptest.NewRecorder()
		handler.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/", nil))
		fmt.Printf("%d, Retry-After %q\n", w.Code, w.Header().Get("Retry-After"))
	}
	get()
	handler.Close()
	get()
	// Output:
	// 204, Retry-After ""
	// 503, Retry-After "1"
}
