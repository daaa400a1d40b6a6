package httpqueue_test

import (
	"fmt"
	"io"
	"math"
	"mime/multipart"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc/adapters/httpqueue"
)

func TestLongBodyWaitsUnread(t *testing.T) {
	forBoth(t, []int{1, 2}, func(t *testing.T, u setup) {
		s, body := u.start(t), strings.Repeat("x", 1<<20)
		free := s.hold()
		outcome := s.post(t.Context(), "/", body)
		s.awaitBacklog(1)
		free()
		assert.Len(t, <-outcome, len("200 "+body))
	})
}

func TestRefusalDoesNotWaitForTheBody(t *testing.T) {
	forBoth(t, []int{1}, func(t *testing.T, u setup) {
		s := u.start(t)
		s.hold()
		s.post(t.Context(), "/", "")
		s.awaitBacklog(1)
		for _, header := range []string{
			"Transfer-Encoding: chunked", "Content-Length: 100000", "Content-Length: 5", "Content-Length: 5\r\nExpect: 100-continue",
		} {
			assert.Equal(t, unavailable, s.answer(s.raw(header, "")), header)
		}
	})
}

func TestReadingAheadObeysLimitAndClose(t *testing.T) {
	forBoth(t, []int{1}, func(t *testing.T, u setup) {
		for _, u.outer = range []func(http.Handler) http.Handler{nil, opaque} {
			u.cfg.Limit = 2
			s := u.start(t)
			s.hold()
			upload := func() net.Conn { return s.raw("Content-Length: 65536", strings.Repeat("x", 30_000)) }
			waiting := []net.Conn{upload(), upload()}
			s.awaitBacklog(2)
			for range 10 {
				assert.Equal(t, unavailable, s.answer(upload()))
			}
			assert.Equal(t, requests(10), s.queue.Stats().Refused)
			require.NoError(t, s.queue.Close())
			for _, conn := range waiting {
				assert.Equal(t, unavailable, s.answer(conn))
			}
		}
	})
}

func TestReadingAheadObeysMaxWait(t *testing.T) {
	forBoth(t, []int{1}, func(t *testing.T, u setup) {
		u.cfg.MaxWait = 50 * ms
		s := u.start(t)
		s.hold()
		conn := s.raw("Content-Length: 10", "half")
		assert.Equal(t, unavailable, s.answer(conn))
		assert.Equal(t, requests(1), s.queue.Stats().Drops.Stale)
		_, err := conn.Read(make([]byte, 1))
		assert.ErrorIs(t, err, io.EOF, "the server does not keep the connection for the rest")
	})
}

func TestSeatedBeforeTheBodyHasArrived(t *testing.T) {
	forBoth(t, []int{1}, func(t *testing.T, u setup) {
		s := u.start(t)
		free := s.hold()
		conn := s.raw("Content-Length: 9", "one")
		s.awaitBacklog(1)
		free()
		s.awaitBacklog(0)
		fmt.Fprint(conn, "two")
		fmt.Fprint(conn, "six")
		assert.Equal(t, "200 onetwosix", s.answer(conn))
		fmt.Fprint(conn, "POST / HTTP/1.1\r\nHost: test\r\nContent-Length: 3\r\n\r\nten")
		assert.Equal(t, "200 ten", s.answer(conn), "the connection is kept")
	})
}

func TestWaitingLeavesTheRequestItself(t *testing.T) {
	forBoth(t, []int{1, 2}, func(t *testing.T, u setup) {
		file, pattern := make(chan string, 1), make(chan string, 1)
		mux := http.NewServeMux()
		mux.HandleFunc("POST /files", func(_ http.ResponseWriter, r *http.Request) {
			assert.NoError(t, r.ParseMultipartForm(1024))
			if f, _, err := r.FormFile("f"); assert.NoError(t, err) {
				file <- f.(*os.File).Name()
				assert.NoError(t, f.Close())
			}
		})
		u.app, u.outer = mux, func(inner http.Handler) http.Handler {
			return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				inner.ServeHTTP(w, r)
				pattern <- r.Pattern
			})
		}
		var body strings.Builder
		form := multipart.NewWriter(&body)
		part, err := form.CreateFormFile("f", "f")
		require.NoError(t, err)
		fmt.Fprint(part, strings.Repeat("x", 20<<10))
		require.NoError(t, form.Close())

		s := u.start(t)
		free := s.hold()
		outcome := s.post(t.Context(), "/files", body.String(), "Content-Type", form.FormDataContentType())
		s.awaitBacklog(1)
		free()
		require.Equal(t, "200 ", <-outcome)
		assert.Equal(t, "POST /files", <-pattern)
		name := <-file
		assert.Eventually(t, func() bool {
			_, err := os.Stat(name)
			return os.IsNotExist(err)
		}, testTimeout, ms, "the temporary file is removed")
	})
}

func TestUploadsOnOneHTTP2Connection(t *testing.T) {
	forBoth(t, []int{2}, func(t *testing.T, u setup) {
		u.server = func(s *httptest.Server) { httpqueue.ConfigureServer(s.Config) }
		u.cfg.Limit, u.cfg.MaxWait = 100, testTimeout
		u.app = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			n, _ := io.Copy(io.Discard, r.Body)
			fmt.Fprint(w, n)
		})
		for _, tc := range []struct{ seats, uploads, size int }{{1, 2, 4 << 20}, {16, 64, 256 << 10}, {1, 24, 300 << 10}} {
			u.cfg.Concurrency = tc.seats
			s, body, free := u.start(t), strings.Repeat("x", tc.size), func() {}
			require.Equal(t, "200 0", <-s.post(t.Context(), "/", ""), "opens the connection")
			if tc.seats == 1 {
				free = s.hold()
			}
			var outcomes []<-chan string
			for range tc.uploads {
				outcomes = append(outcomes, s.post(t.Context(), "/", body))
			}
			if tc.seats == 1 {
				s.awaitBacklog(uint64(tc.uploads))
			}
			free()
			for _, outcome := range outcomes {
				assert.Equal(t, fmt.Sprint("200 ", tc.size), <-outcome)
			}
		}
	})
}

func TestConfigureServer(t *testing.T) {
	httpqueue.ConfigureServer(nil)
	for _, tc := range []struct{ streams, window, wantStreams, wantWindow int }{
		{0, 0, 250, 256 << 10}, {-1, -1, 250, 256 << 10}, {100, 1 << 20, 100, 1 << 20},
		{4095, 1 << 20, 4095, 1<<19 - 1}, {math.MaxInt32, 0, 32766, 65538},
	} {
		shared := &http.HTTP2Config{MaxConcurrentStreams: tc.streams, MaxReceiveBufferPerStream: tc.window, PingTimeout: sec}
		s := &http.Server{HTTP2: shared}
		httpqueue.ConfigureServer(s)
		assert.Equal(t, http.HTTP2Config{
			MaxConcurrentStreams: tc.wantStreams, MaxReceiveBufferPerStream: tc.wantWindow,
			MaxReceiveBufferPerConnection: (tc.wantStreams + 1) * tc.wantWindow, PingTimeout: sec,
		}, *s.HTTP2)
		assert.Zero(t, shared.MaxReceiveBufferPerConnection)
	}
}
