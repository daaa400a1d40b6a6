package httpqueue_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc/adapters/httpqueue"
	"github.com/qdisc/qdisc/fifo"
)

const testTimeout = 20 * time.Second // only a failing test waits this long

// setup describes a site. By default it has one seat and one place, waits for an hour, and echoes bodies.
type setup struct {
	fair, http2 bool
	cfg         httpqueue.Config
	app         http.Handler
	outer       func(http.Handler) http.Handler
	server      func(*httptest.Server)
}

// site is a real server with a Handler in it.
type site struct {
	*httptest.Server
	t           *testing.T
	queue       *httpqueue.Handler
	held, freed chan struct{}
}

// forBoth runs a test with New and with NewFair, over each of the given major versions of HTTP.
func forBoth(t *testing.T, versions []int, test func(*testing.T, setup)) {
	t.Helper()
	for _, version := range versions {
		for name, fair := range map[string]bool{"New": false, "NewFair": true} {
			t.Run(fmt.Sprint(name, "/HTTP", version), func(t *testing.T) {
				t.Parallel()
				test(t, setup{fair: fair, http2: version == 2, cfg: httpqueue.Config{Concurrency: 1, Limit: 1, MaxWait: time.Hour}})
			})
		}
	}
}

func echo(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
	}
	_, _ = w.Write(body)
}

func (u setup) start(t *testing.T) site {
	t.Helper()
	s := site{t: t, held: make(chan struct{}), freed: make(chan struct{})}
	app := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/hold":
			close(s.held)
			<-s.freed
			panic(http.ErrAbortHandler)
		case u.app != nil:
			u.app.ServeHTTP(w, r)
		default:
			echo(w, r)
		}
	})
	var err error
	if u.fair {
		s.queue, err = httpqueue.NewFair(app, u.cfg)
	} else {
		q, qErr := fifo.New[httpqueue.Ticket](fifo.Config{Limit: u.cfg.Limit})
		require.NoError(t, qErr)
		u.cfg.Limit = 0
		s.queue, err = httpqueue.New(app, q, u.cfg)
	}
	require.NoError(t, err)

	s.Server = httptest.NewUnstartedServer(s.queue)
	if u.outer != nil {
		s.Config.Handler = u.outer(s.queue)
	}
	if u.server != nil {
		u.server(s.Server)
	}
	if s.EnableHTTP2 = u.http2; u.http2 {
		s.StartTLS()
	} else {
		s.Start()
	}
	t.Cleanup(s.Close)
	return s
}

// hold takes a seat until the returned function is called.
func (s site) hold() (free func()) {
	free = sync.OnceFunc(func() { close(s.freed) })
	s.t.Cleanup(free)
	s.post(s.t.Context(), "/hold", "")
	<-s.held
	return free
}

// post sends a request in the background, and yields its status and body, or its error.
func (s site) post(ctx context.Context, path, body string, header ...string) <-chan string {
	outcome := make(chan string, 1)
	go func() {
		r, _ := http.NewRequestWithContext(ctx, http.MethodPost, s.URL+path, strings.NewReader(body))
		for i := 0; i < len(header); i += 2 {
			r.Header.Set(header[i], header[i+1])
		}
		response, err := s.Client().Do(r)
		if err != nil {
			outcome <- err.Error()
			return
		}
		defer response.Body.Close()
		echo, _ := io.ReadAll(response.Body)
		outcome <- fmt.Sprint(response.StatusCode, " ", string(echo))
	}()
	return outcome
}

// raw sends the start of an HTTP/1 request: one more header, and a body or part of one.
func (s site) raw(header, body string) net.Conn {
	conn, err := net.Dial("tcp", s.Listener.Addr().String())
	require.NoError(s.t, err)
	s.t.Cleanup(func() { _ = conn.Close() })
	require.NoError(s.t, conn.SetDeadline(time.Now().Add(testTimeout)))
	_, err = fmt.Fprintf(conn, "POST / HTTP/1.1\r\nHost: test\r\n%s\r\n\r\n%s", header, body)
	require.NoError(s.t, err)
	return conn
}

// answer reads the status and body of a raw request's response. Being shed counts as 503 whatever the reason.
func (s site) answer(conn net.Conn) string {
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	require.NoError(s.t, err)
	defer response.Body.Close()
	if response.StatusCode == http.StatusTooManyRequests {
		return unavailable
	}
	body, err := io.ReadAll(response.Body)
	require.NoError(s.t, err)
	return fmt.Sprint(response.StatusCode, " ", string(body))
}

const unavailable = "503 Service Unavailable\n"

func (s site) awaitBacklog(n uint64) {
	s.t.Helper()
	require.Eventually(s.t, func() bool { return s.queue.Stats().Backlog == requests(n) }, testTimeout, time.Millisecond)
}

// opaque is middleware whose ResponseWriter hides the deadlines of net/http's own.
func opaque(inner http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		inner.ServeHTTP(struct{ http.ResponseWriter }{w}, r)
	})
}

func TestClientHangsUp(t *testing.T) {
	forBoth(t, []int{1, 2}, func(t *testing.T, u setup) {
		for _, size := range []int{0, 64 << 10} {
			s, body := u.start(t), strings.Repeat("x", size)
			free := s.hold()
			ctx, hangUp := context.WithCancel(t.Context())
			s.post(ctx, "/", body)
			s.awaitBacklog(1)
			assert.Regexp(t, "^(503|429) ", <-s.post(t.Context(), "/", ""))
			hangUp()
			s.awaitBacklog(0)

			next := s.post(t.Context(), "/", body)
			s.awaitBacklog(1)
			free()
			assert.Equal(t, "200 "+body, <-next)
		}
	})
}

func TestUnixSocketProxy(t *testing.T) {
	forBoth(t, []int{1}, func(t *testing.T, u setup) {
		for trust, wantTenants := range map[bool]int{false: 1, true: 2} {
			keys := make(chan uint64, 2)
			u.cfg.TrustUnixSocket = trust
			u.outer = func(h http.Handler) http.Handler {
				return http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { keys <- h.(*httpqueue.Handler).TenantKey(r) })
			}
			tenants := func(s site) int {
				seen := map[uint64]bool{}
				for _, client := range []string{"192.0.2.1", "192.0.2.2"} {
					conn, err := net.Dial(s.Listener.Addr().Network(), s.Listener.Addr().String())
					require.NoError(t, err)
					fmt.Fprintf(conn, "GET / HTTP/1.1\r\nHost: test\r\nX-Forwarded-For: %s\r\n\r\n", client)
					seen[<-keys] = true
					require.NoError(t, conn.Close())
				}
				return len(seen)
			}
			u.server = nil
			assert.Equal(t, 1, tenants(u.start(t)), "TCP peers are not trusted")
			u.server = func(s *httptest.Server) {
				require.NoError(t, s.Listener.Close())
				var err error
				s.Listener, err = net.Listen("unix", t.TempDir()+"/s")
				require.NoError(t, err)
			}
			assert.Equal(t, wantTenants, tenants(u.start(t)))
		}
	})
}

func TestUpgradeFreesTheSeat(t *testing.T) {
	forBoth(t, []int{1}, func(t *testing.T, u setup) {
		u.app = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Upgrade") == "" {
				return
			}
			assert.Implements(t, (*http.Flusher)(nil), w)
			assert.NoError(t, http.NewResponseController(w).SetWriteDeadline(time.Time{}))
			if conn, _, err := w.(http.Hijacker).Hijack(); assert.NoError(t, err) {
				defer conn.Close()
				fmt.Fprint(conn, "HTTP/1.1 101 Switching Protocols\r\n\r\n")
				_, _ = io.Copy(io.Discard, conn)
			}
		})
		s := u.start(t)
		for i := range 16 {
			conn := s.raw("Upgrade: websocket", "")
			assert.Equal(t, "101 ", s.answer(conn))
			if i%2 == 0 {
				require.NoError(t, conn.Close())
			}
		}
		assert.Equal(t, "200 ", <-s.post(t.Context(), "/", ""))

		// No seat was freed twice, and the header alone frees none.
		t.Cleanup(func() { close(s.freed) })
		s.post(t.Context(), "/hold", "", "Upgrade", "websocket")
		<-s.held
		s.post(t.Context(), "/", "")
		s.awaitBacklog(1)
	})
}
