package main

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// peer makes up a client's address. It is only a key here: nothing is sent to it.
func peer(host byte, port int) path {
	return path{client: netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, host}), uint16(port))}
}

// newTable returns a table in front of server, and a channel that tells whom each reply was for.
func newTable(t *testing.T, server *net.UDPAddr, limits clientLimits) (*clients, <-chan path) {
	replies := make(chan path, 1000)
	table := newClients(server, limits, func(_ []byte, to path) { replies <- to })
	t.Cleanup(table.close)
	return table, replies
}

func TestChurnDisplacesNoRegularClient(t *testing.T) {
	table, replies := newTable(t, echo(t), clientLimits{total: 8, perHost: 8, idle: time.Minute})
	now, regular := time.Now(), peer(1, 1)
	require.NoError(t, table.send(nil, regular, now))
	<-replies
	socket, err := table.socketFor(regular, now)
	require.NoError(t, err)

	admitted := 0
	for i := range 4000 { // ten seconds of newcomers, each with one packet that the server answers
		now = now.Add(sweepEvery / 100)
		if err := table.send(nil, peer(byte(2+i%200), i), now); err == nil {
			admitted++
		} else {
			require.ErrorIs(t, err, errNoRoom)
		}
		if i%100 == 99 {
			table.sweep(now)
		}
		require.LessOrEqual(t, len(table.byAddr), 8)
		require.LessOrEqual(t, len(table.perHost), 8)
	}
	assert.Equal(t, 7*8, admitted, "each of 7 places changes hands once a probation and a sweep")
	assert.Same(t, socket, table.byAddr[regular].socket)
}

func TestOneHostCannotFillTheTable(t *testing.T) {
	table, _ := newTable(t, echo(t), clientLimits{total: 8, perHost: 2, idle: time.Minute})
	now := time.Now()
	require.NoError(t, table.send(nil, peer(1, 1), now))
	require.NoError(t, table.send(nil, peer(1, 2), now))
	require.ErrorIs(t, table.send(nil, peer(1, 3), now), errNoRoom)
	require.NoError(t, table.send(nil, peer(2, 1), now))

	host := func(s string) netip.Addr { return hostOf(netip.MustParseAddrPort(s)) }
	assert.Equal(t, host("[2001:db8::1]:1"), host("[2001:db8::ffff:2]:2"))
	assert.NotEqual(t, host("[2001:db8::1]:1"), host("[2001:db8:0:1::1]:1"))
	assert.Equal(t, host("192.0.2.1:1"), host("[::ffff:192.0.2.1]:2"))
}

func TestAHostAtItsLimitDisplacesOnlyItsOwn(t *testing.T) {
	table, _ := newTable(t, listen(t).LocalAddr().(*net.UDPAddr), clientLimits{total: 1000, perHost: 2, idle: time.Minute})
	now := time.Now()
	for _, client := range []path{peer(1, 1), peer(1, 2), peer(2, 1)} {
		require.NoError(t, table.send(nil, client, now))
	}
	require.ErrorIs(t, table.send(nil, peer(1, 3), now), errNoRoom)
	table.sweep(now.Add(probation))
	assert.Len(t, table.byAddr, 1)
	assert.Contains(t, table.byAddr, peer(2, 1))
}

func TestIdleClientIsForgotten(t *testing.T) {
	table, _ := newTable(t, listen(t).LocalAddr().(*net.UDPAddr), clientLimits{total: 8, perHost: 8, idle: time.Minute})
	now := time.Now()
	socket, err := table.socketFor(peer(1, 1), now)
	require.NoError(t, err)
	table.sweep(now.Add(time.Minute - 1))
	assert.Len(t, table.byAddr, 1, "with room to spare, a newcomer has as long as any")
	table.sweep(now.Add(time.Minute))
	assert.Empty(t, table.byAddr)
	assert.Empty(t, table.perHost)
	assert.ErrorIs(t, socket.Close(), net.ErrClosed)
}

func TestClientOutlivesAServerRestart(t *testing.T) {
	server := listen(t)
	addr := server.LocalAddr().(*net.UDPAddr)
	table, replies := newTable(t, addr, clientLimits{total: 1, perHost: 1, idle: time.Minute})
	socket, err := table.socketFor(peer(1, 1), time.Now())
	require.NoError(t, err)
	require.NoError(t, server.Close())
	require.NoError(t, table.send(nil, peer(1, 1), time.Now())) // draws "port unreachable"

	server, err = net.ListenUDP("udp", addr)
	require.NoError(t, err)
	defer server.Close()
	_, err = server.WriteTo([]byte("back"), socket.LocalAddr())
	require.NoError(t, err)
	select {
	case to := <-replies:
		assert.Equal(t, peer(1, 1), to)
	case <-time.After(patience):
		t.Fatal("the reply was not passed on")
	}
}

func TestHostsBehindNAT64HaveLimitsOfTheirOwn(t *testing.T) {
	for client, want := range map[string]string{
		"[64:ff9b::192.0.2.1]:1":    "192.0.2.1",
		"[64:ff9b::198.51.100.7]:1": "198.51.100.7",
		"[2001:db8::1]:1":           "2001:db8::",
	} {
		assert.Equal(t, want, hostOf(netip.MustParseAddrPort(client)).String())
	}
}
