package main

import (
	"context"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

// pipeListener accepts connections in memory, so that real HTTP can run on synctest's clock.
type pipeListener struct {
	addr   net.Addr
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func (l *pipeListener) Addr() net.Addr { return l.addr }

func (l *pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *pipeListener) Close() error {
	l.once.Do(func() { close(l.closed) })
	return nil
}

func inMemory() network {
	listeners := map[string]*pipeListener{} // all are added before the first dial
	return network{
		listen: func() (net.Listener, error) {
			addr := &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 1 + len(listeners)}
			l := &pipeListener{addr: addr, conns: make(chan net.Conn), closed: make(chan struct{})}
			listeners[addr.String()] = l
			return l, nil
		},
		dial: func(_ context.Context, _, address string) (net.Conn, error) {
			client, server := net.Pipe()
			select {
			case listeners[address].conns <- server:
				return client, nil
			case <-listeners[address].closed:
				return nil, net.ErrClosed
			}
		},
	}
}

func TestModestTenantsSurviveAFlood(t *testing.T) {
	longtest.SkipUnderRace(t)
	synctest.Test(t, func(t *testing.T) {
		const seconds = 3
		r, err := trial(t.Context(), inMemory(), "fair", seconds*time.Second)
		require.NoError(t, err)
		assert.InEpsilon(t, 10*capacity*seconds, r.flood.sent, 0.05)
		assert.Equal(t, r.modest.sent, r.modest.ok)
		assert.Less(t, r.modest.took/time.Duration(r.modest.ok), 2*serviceTime)
		assert.Greater(t, r.flood.ok, capacity*seconds/4)
		assert.Greater(t, r.flood.tooMany, r.flood.sent*9/10)
	})
}

func TestFIFOFailsThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, err := trial(t.Context(), inMemory(), "fifo", time.Second)
		require.NoError(t, err)
		assert.Less(t, r.modest.success(), 0.3)
		assert.Equal(t, r.modest.sent, r.modest.ok+r.modest.unavailable)
	})
}

func TestDemoOnLoopback(t *testing.T) {
	var out strings.Builder
	require.NoError(t, demo(t.Context(), loopback(), 100*time.Millisecond, &out))
	for _, row := range []string{"fifo +flood", "fifo +modest", "fair +flood", "fair +slow", "fair +modest"} {
		assert.Regexp(t, row+`( +\d+){4} +0 +[\d.]+%`, out.String(), "every request gets 200, 429 or 503")
	}
}
