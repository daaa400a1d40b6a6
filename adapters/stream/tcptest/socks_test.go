package tcptest

import (
	"context"
	"io"
	"log"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/armon/go-socks5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/proxy"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/stream"
)

type dialFunc = func(ctx context.Context, network, address string) (net.Conn, error)

// fairDial is all that the library adds to the server: it shapes what each target sends to the user.
func fairDial(link *stream.Link, dial dialFunc) dialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		target, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return link.ReadConn(target, ctx.Value(userKey{}).(string)), nil
	}
}

// rememberUser is the server's way to pass the authenticated name to its Dial function.
type (
	rememberUser struct{}
	userKey      struct{}
)

func (rememberUser) Allow(ctx context.Context, r *socks5.Request) (context.Context, bool) {
	return context.WithValue(ctx, userKey{}, r.AuthContext.Payload["Username"]), true
}

var (
	users     = []string{"heavy", "ann", "bob", "cy"}
	userConns = []int{20, 1, 1, 1}
)

func newSOCKS(tb testing.TB, dial dialFunc) *socks5.Server {
	tb.Helper()
	passwords := socks5.StaticCredentials{}
	for _, user := range users {
		passwords[user] = "secret"
	}
	server, err := socks5.New(&socks5.Config{Credentials: passwords, Rules: rememberUser{}, Dial: dial, Logger: log.New(io.Discard, "", 0)})
	require.NoError(tb, err)
	return server
}

func login(tb testing.TB, server string, via proxy.Dialer, user, target string) net.Conn {
	tb.Helper()
	dialer, err := proxy.SOCKS5("tcp", server, &proxy.Auth{User: user, Password: "secret"}, via)
	require.NoError(tb, err)
	c, err := dialer.Dial("tcp", target)
	require.NoError(tb, err)
	tb.Cleanup(func() { c.Close() })
	return c
}

func serve(ln net.Listener, handle func(net.Conn)) {
	for {
		c, err := ln.Accept()
		if err != nil {
			return
		}
		go func() {
			defer c.Close()
			handle(c)
		}()
	}
}

func sendForever(c net.Conn) {
	for p := make([]byte, copySize); ; {
		if _, err := c.Write(p); err != nil {
			return
		}
	}
}

func TestSOCKSOnTCP(t *testing.T) {
	const size = 100_000
	link, front, origin := newLink(t, stream.Config{Rate: 50 * qdisc.Mbit}), listen(t), listen(t)
	go serve(origin, func(c net.Conn) { // answers once the request has ended
		request, _ := io.ReadAll(c)
		_, _ = c.Write(request)
	})
	server := newSOCKS(t, fairDial(link, new(net.Dialer).DialContext))
	go serve(front, func(c net.Conn) { _ = server.ServeConn(c) })

	for i, user := range users {
		want := make([]byte, (i+1)*size)
		for j := range want {
			want[j] = byte(j % 251)
		}
		c := login(t, front.Addr().String(), proxy.Direct, user, origin.Addr().String())
		_, err := c.Write(want)
		require.NoError(t, err)
		require.NoError(t, c.(*net.TCPConn).CloseWrite())
		got, err := io.ReadAll(c)
		require.NoError(t, err)
		assert.Equal(t, want, got)
		stats, _ := link.UserStats(user)
		assert.EqualValues(t, len(want), stats.Dequeued.Bytes)
	}
}

// pipeDialer connects to a handler in memory, so that a test can run on fake time.
type pipeDialer func(net.Conn)

func (handle pipeDialer) Dial(_, _ string) (net.Conn, error) {
	near, far := net.Pipe()
	go func() {
		defer far.Close()
		handle(far)
	}()
	return tcpLike{near}, nil
}

type tcpLike struct{ net.Conn }

func (tcpLike) LocalAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)} }

func TestSOCKSUsersGetEqualShares(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		link := newLink(t, stream.Config{Rate: 20 * qdisc.Mbit})
		server := newSOCKS(t, fairDial(link, func(_ context.Context, network, address string) (net.Conn, error) {
			return pipeDialer(sendForever).Dial(network, address)
		}))
		via := pipeDialer(func(c net.Conn) { _ = server.ServeConn(c) })
		var received []*atomic.Int64
		for i, user := range users {
			received = append(received, new(atomic.Int64))
			for range userConns[i] {
				c := login(t, "127.0.0.1:1080", via, user, "127.0.0.1:80")
				go drain(c, received[i])
			}
		}
		assert.InEpsilonSlice(t, []float64{5e6, 5e6, 5e6, 5e6}, rates(time.Second, received...), 0.01)
	})
}
