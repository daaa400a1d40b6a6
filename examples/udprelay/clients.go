package main

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

const (
	hostBits   = 64                     // one IPv6 subscriber holds at least a /64
	probation  = time.Second            // how long a silent newcomer is sure of its place
	sweepEvery = 250 * time.Millisecond // so that no packet pays for a pass over the table
)

var errNoRoom = errors.New("no room for a new client: see -max-clients and -max-per-host")

type clientLimits struct {
	total, perHost int
	idle           time.Duration
}

// client is a peer of the relay, with the socket by which the server tells it from the others.
type client struct {
	socket   *net.UDPConn
	answered atomic.Bool // the server has sent it something

	lastSent time.Time
	regular  bool // it has sent again after an answer
}

// clients is a bounded table that a churn of new addresses cannot flush.
//
// A client that converses with the server keeps its place until it is idle. When room is short, only those
// that have not, and have been silent for their probation, lose theirs. So a place changes hands at most
// once a second, and one host can take no more than its limit. Senders that hold conversations from many
// hosts can still fill the table, and new clients then wait for a place.
type clients struct {
	server  *net.UDPAddr
	limits  clientLimits
	reply   func(payload []byte, to path)
	readers sync.WaitGroup

	mu      sync.Mutex
	byAddr  map[path]*client
	perHost map[netip.Addr]int

	// Why clients were turned away since the last sweep.
	crowded      bool                // the table was full
	crowdedHosts map[netip.Addr]bool // these hosts were at their own limit
}

func newClients(server *net.UDPAddr, limits clientLimits, reply func([]byte, path)) *clients {
	return &clients{
		server:  server,
		limits:  limits,
		reply:   reply,
		byAddr:  map[path]*client{},
		perHost: map[netip.Addr]int{},

		crowdedHosts: map[netip.Addr]bool{},
	}
}

// nat64 is the prefix under which a translator shows IPv4 hosts (RFC 6052, section 2.1).
var nat64 = netip.MustParsePrefix("64:ff9b::/96")

// hostOf returns the address that stands for a client's host: its IPv4 address, or its IPv6 /64.
func hostOf(addr netip.AddrPort) netip.Addr {
	ip := addr.Addr().Unmap()
	if b := ip.As16(); nat64.Contains(ip) {
		return netip.AddrFrom4([4]byte(b[12:]))
	}
	if ip.Is4() {
		return ip
	}
	return netip.PrefixFrom(ip, hostBits).Masked().Addr()
}

// send passes a client's payload to the server.
func (t *clients) send(payload []byte, from path, now time.Time) error {
	socket, err := t.socketFor(from, now)
	if err == nil {
		_, err = socket.Write(payload)
	}
	return err
}

// socketFor notes that a client has sent, and admits it if it is new.
func (t *clients) socketFor(addr path, now time.Time) (*net.UDPConn, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c := t.byAddr[addr]; c != nil {
		c.lastSent, c.regular = now, c.answered.Load()
		return c.socket, nil
	}
	host := hostOf(addr.client)
	if t.perHost[host] >= t.limits.perHost {
		t.crowdedHosts[host] = true
		return nil, errNoRoom
	}
	if len(t.byAddr) >= t.limits.total {
		t.crowded = true
		return nil, errNoRoom
	}
	socket, err := net.DialUDP("udp", nil, t.server)
	if err != nil {
		t.crowded = true // The process may be out of file descriptors.
		return nil, err
	}
	c := &client{socket: socket, lastSent: now}
	t.byAddr[addr] = c
	t.perHost[host]++
	t.readers.Go(func() { t.readReplies(c, addr) })
	return socket, nil
}

// readReplies passes on what the server sends to a client, until the client is forgotten.
func (t *clients) readReplies(c *client, addr path) {
	buf := make([]byte, maxDatagram)
	for {
		// Any other error is an ICMP message, such as from a server that is restarting, and comes once.
		if n, err := c.socket.Read(buf); err == nil {
			c.answered.Store(true)
			t.reply(buf[:n], addr)
		} else if errors.Is(err, net.ErrClosed) {
			return
		}
	}
}

// expire sweeps the table until ctx is done.
func (t *clients) expire(ctx context.Context) {
	tick := time.NewTicker(sweepEvery)
	defer tick.Stop()
	for {
		select {
		case now := <-tick.C:
			t.sweep(now)
		case <-ctx.Done():
			return
		}
	}
}

// sweep forgets idle clients, and where room is short, in the table or for one host, also the newcomers that have
// fallen silent.
func (t *clients) sweep(now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for addr, c := range t.byAddr {
		silent := now.Sub(c.lastSent)
		crowded := t.crowded || t.crowdedHosts[hostOf(addr.client)]
		if silent >= t.limits.idle || crowded && !c.regular && silent >= probation {
			t.forget(addr)
		}
	}
	t.crowded = false
	clear(t.crowdedHosts)
}

func (t *clients) forget(addr path) {
	_ = t.byAddr[addr].socket.Close()
	delete(t.byAddr, addr)
	host := hostOf(addr.client)
	if t.perHost[host]--; t.perHost[host] == 0 {
		delete(t.perHost, host)
	}
}

// close forgets every client. It comes after the last send.
func (t *clients) close() {
	t.mu.Lock()
	for addr := range t.byAddr {
		t.forget(addr)
	}
	t.mu.Unlock()
	t.readers.Wait()
}
