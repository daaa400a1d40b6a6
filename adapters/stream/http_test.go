package stream_test

import (
	"bytes"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc/adapters/stream"
)

func TestUnderHTTPAndTLS(t *testing.T) {
	for _, version := range []string{"plain", "TLS", "HTTP/2"} {
		t.Run(version, func(t *testing.T) {
			up, down := newLink(t, stream.Config{Rate: 40 * mbit}), newLink(t, stream.Config{Rate: 40 * mbit})
			server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				body, err := io.ReadAll(r.Body)
				assert.NoError(t, err)
				_, err = io.Copy(w, bytes.NewReader(body))
				assert.NoError(t, err)
			}))
			server.Listener = up.ReadListener(down.Listener(server.Listener, nil), func(net.Conn) string { return "alice" })
			if server.EnableHTTP2 = version == "HTTP/2"; version == "plain" {
				server.Start()
			} else {
				server.StartTLS()
			}
			defer server.Close()

			want := randomBytes(100_000)
			for range 3 {
				response, err := server.Client().Post(server.URL, "", bytes.NewReader(want))
				require.NoError(t, err)
				got, err := io.ReadAll(response.Body)
				response.Body.Close()
				require.NoError(t, err)
				assert.Equal(t, want, got)
				assert.Equal(t, server.EnableHTTP2, response.ProtoMajor == 2)
			}
			server.Close()

			received, _ := up.UserStats("alice")
			assert.Greater(t, received.Dequeued.Bytes, uint64(3*len(want)))
			sent, _ := down.UserStats("127.0.0.1")
			assert.Greater(t, sent.Enqueued.Bytes, uint64(3*len(want)))
		})
	}
}
