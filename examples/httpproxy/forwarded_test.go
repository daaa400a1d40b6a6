package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// startProxy runs the program in front of a backend until the test ends, and returns a way to connect to it.
func startProxy(t *testing.T, backend http.HandlerFunc, args ...string) (dial func() net.Conn) {
	t.Helper()
	server := httptest.NewServer(backend)
	t.Cleanup(server.Close)
	ctx, stop := context.WithCancel(context.Background())
	printed, out := io.Pipe()
	ended := make(chan error, 1)
	go func() {
		defer out.Close()
		ended <- run(ctx, append([]string{"-backend", server.URL, "-listen", "127.0.0.1:0"}, args...), out)
	}()
	t.Cleanup(func() {
		stop()
		assert.NoError(t, <-ended)
	})
	line, err := bufio.NewReader(printed).ReadString('\n')
	require.NoError(t, err)
	network, address := splitAddress(strings.TrimPrefix(strings.Fields(line)[2], "http://"))
	return func() net.Conn {
		conn, err := net.Dial(network, address)
		require.NoError(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		return conn
	}
}

// exchange sends a request with the given header lines, and returns the status and the body.
func exchange(t *testing.T, conn net.Conn, header string) string {
	t.Helper()
	fmt.Fprintf(conn, "GET / HTTP/1.1\r\nHost: proxy\r\n%s\r\n", header)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	require.NoError(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return fmt.Sprint(response.StatusCode, " ", string(body))
}

func TestForwardedHeaders(t *testing.T) {
	const sent = "X-Forwarded-For: 203.0.113.9\r\nX-Forwarded-For: 192.0.2.1\r\nX-Forwarded-Proto: https\r\n" +
		"X-Forwarded-Host: site\r\nForwarded: for=192.0.2.2\r\nX-Real-IP: 192.0.2.3\r\n"
	backend := func(w http.ResponseWriter, r *http.Request) {
		for _, name := range []string{"X-Forwarded-For", "X-Forwarded-Proto", "X-Forwarded-Host", "Forwarded", "X-Real-IP"} {
			fmt.Fprint(w, r.Header.Get(name), "|")
		}
	}
	for args, want := range map[string]string{
		"-trusted-proxies 127.0.0.1":                               `203.0.113.9, 192.0.2.1, 127.0.0.1\|https\|site\|\|`,
		"-trusted-proxies ::ffff:127.0.0.0/104":                    `203.0.113.9, 192.0.2.1, 127.0.0.1\|https\|site\|\|`,
		"-trusted-proxies 10.0.0.0/8,unix":                         `127.0.0.1\|http\|proxy\|\|`,
		"-trusted-proxies 127.0.0.1 -forwarded-header forwarded":   `127.0.0.1\|https\|site\|for=192.0.2.2, for="127.0.0.1:\d+"\|`,
		"-trusted-proxies 127.0.0.1 -forwarded-header X-Real-IP":   `127.0.0.1\|https\|site\|\|192.0.2.3\|`,
		"-trusted-proxies 10.0.0.1 -forwarded-header X-Real-IP":    `127.0.0.1\|http\|proxy\|\|\|`,
		"-trusted-proxies unix -listen unix:" + t.TempDir() + "/a": `203.0.113.9, 192.0.2.1\|https\|site\|\|`,
		"-listen unix:" + t.TempDir() + "/b":                       `\|http\|proxy\|\|`,
	} {
		dial := startProxy(t, backend, strings.Fields(args)...)
		assert.Regexp(t, "^200 "+want, exchange(t, dial(), sent), args)
	}
}

func TestIdleWebSocketsHoldNoSeats(t *testing.T) {
	backend := func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Upgrade") == "" {
			return
		}
		if conn, _, err := http.NewResponseController(w).Hijack(); assert.NoError(t, err) {
			defer conn.Close()
			fmt.Fprint(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
			_, _ = io.Copy(conn, conn)
		}
	}
	for _, line := range []string{"", "faba limit 200"} {
		dial := startProxy(t, backend, "-qdisc", line)
		for range 20 {
			conn := dial()
			require.Equal(t, "101 ", exchange(t, conn, "Connection: Upgrade\r\nUpgrade: websocket\r\n"))
			fmt.Fprint(conn, "ping")
			_, err := io.ReadFull(conn, make([]byte, 4))
			require.NoError(t, err)
		}
		assert.Equal(t, "200 ", exchange(t, dial(), ""))
	}
}
