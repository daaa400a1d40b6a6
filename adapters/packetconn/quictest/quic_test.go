package quictest

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	mathrand "math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/packetconn"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
	"github.com/qdisc/qdisc/spec"
)

const (
	rate      = 10 * qdisc.Mbit
	floodRate = 3 * rate
	floodSize = 1250
	patience  = 30 * time.Second // only a failing test waits this long
)

// server is quic-go on a wrapped socket.
type server struct {
	conn     *packetconn.UDPConn
	listener *quic.Listener
	trust    *tls.Config // for its clients
}

func listen(t testing.TB) *net.UDPConn {
	t.Helper()
	socket, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	t.Cleanup(func() { socket.Close() })
	return socket
}

func newServer(t *testing.T, line string) *server {
	t.Helper()
	q, err := spec.New[*packetconn.Packet](line)
	require.NoError(t, err)
	conn, err := packetconn.NewUDP(listen(t), q, packetconn.Config{Rate: rate, Overhead: 28})
	require.NoError(t, err)
	transport := &quic.Transport{Conn: conn}
	t.Cleanup(func() {
		assert.NoError(t, transport.Close())
		assert.NoError(t, conn.Close())
	})
	own, trust := certify(t)
	listener, err := transport.Listen(own, nil)
	require.NoError(t, err)
	return &server{conn, listener, trust}
}

func certify(t testing.TB) (server, client *tls.Config) {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	template := &x509.Certificate{DNSNames: []string{"localhost"}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	require.NoError(t, err)
	leaf, err := x509.ParseCertificate(der)
	require.NoError(t, err)
	roots := x509.NewCertPool()
	roots.AddCert(leaf)
	protos := []string{"test"}
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}}, NextProtos: protos},
		&tls.Config{RootCAs: roots, ServerName: "localhost", NextProtos: protos}
}

// connect returns both ends of a new connection.
func (s *server) connect(ctx context.Context, t *testing.T) (accepted, dialed *quic.Conn) {
	t.Helper()
	dialed, err := quic.Dial(ctx, listen(t), s.conn.LocalAddr(), s.trust, nil)
	require.NoError(t, err)
	accepted, err = s.listener.Accept(ctx)
	require.NoError(t, err)
	context.AfterFunc(ctx, func() {
		_ = dialed.CloseWithError(0, "")
		_ = accepted.CloseWithError(0, "")
	})
	return accepted, dialed
}

// flood writes to a socket that nobody reads, beside quic-go and on the same Conn, until ctx is done.
func (s *server) flood(ctx context.Context, t *testing.T, to net.Addr) {
	tick := time.NewTicker(time.Millisecond)
	defer tick.Stop()
	payload, start := make([]byte, floodSize), time.Now()
	for sent := 0.0; ctx.Err() == nil; <-tick.C {
		for ; sent < time.Since(start).Seconds()*float64(floodRate); sent += 8 * floodSize {
			if _, err := s.conn.WriteTo(payload, to); !assert.NoError(t, err) {
				return
			}
		}
	}
}

// download sends data from one end to the other, and checks and counts what arrives. It reports whether all did.
func download(ctx context.Context, t *testing.T, from, to *quic.Conn, data []byte, got *atomic.Int64) bool {
	go func() {
		if out, err := from.OpenUniStream(); err == nil {
			_, _ = out.Write(data) // The reader finds out if this fails.
			out.Close()
		}
	}()
	in, err := to.AcceptUniStream(ctx)
	rest := data
	for buf := make([]byte, 4096); err == nil; {
		var n int
		n, err = in.Read(buf)
		if !assert.True(t, bytes.HasPrefix(rest, buf[:n]), "the stream is corrupt") {
			return false
		}
		rest = rest[n:]
		got.Add(int64(n))
	}
	return errors.Is(err, io.EOF) && len(rest) == 0
}

func randomBytes(n int) []byte {
	data := make([]byte, n)
	_, _ = mathrand.NewChaCha8([32]byte{}).Read(data)
	return data
}

// share runs three downloads beside a flood, and returns their part of the bytes that the link sends. Being
// measured in bytes and not in time, it holds on a slow machine.
func share(t *testing.T, line string) float64 {
	const warmUp, measured = 500_000, 2_000_000
	var all sync.WaitGroup
	s, sink, data := newServer(t, line), listen(t), randomBytes(warmUp+measured)
	defer all.Wait()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()

	var got atomic.Int64
	for range 3 {
		from, to := s.connect(ctx, t)
		all.Go(func() { download(ctx, t, from, to, data, &got) })
	}
	all.Go(func() { s.flood(ctx, t, sink.LocalAddr()) })

	at := func(bytes uint64) (sent, received float64) {
		require.Eventually(t, func() bool { return s.conn.Stats().Dequeued.Bytes >= bytes }, patience, 10*time.Millisecond)
		return float64(s.conn.Stats().Dequeued.Bytes), float64(got.Load())
	}
	sent0, got0 := at(warmUp)
	sent1, got1 := at(warmUp + measured)
	return (got1 - got0) / (sent1 - sent0)
}

// A UDPConn needs a real socket, so this runs on real time.
func TestDownloadsKeepTheirShareBesideAFlood(t *testing.T) {
	longtest.SkipUnderRace(t)
	longtest.Retry(t, func(check *assert.Assertions) {
		dropTail, fair := share(t, "fifo limit 100"), share(t, "faba limit 100 seed 1")
		t.Logf("QUIC's part of the link, where 75%% is fair: %.1f%% with drop-tail, %.1f%% with FABA", 100*dropTail, 100*fair)
		check.Greater(fair, 0.6)
		check.Greater(fair, 2*dropTail)
	})
}

func TestConnectTransferAndCloseUnderAFlood(t *testing.T) {
	var flooder sync.WaitGroup
	s, sink := newServer(t, "faba limit 100 seed 1"), listen(t)
	defer flooder.Wait()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	flooding, stopFlood := context.WithCancel(ctx)
	defer stopFlood()
	flooder.Go(func() { s.flood(flooding, t, sink.LocalAddr()) })
	require.Eventually(t, func() bool { return s.conn.Stats().Refused.Packets > 100 }, patience, time.Millisecond)

	accepted, dialed := s.connect(ctx, t)
	data := randomBytes(300_000)
	assert.True(t, download(ctx, t, accepted, dialed, data, new(atomic.Int64)), "download")
	assert.True(t, download(ctx, t, dialed, accepted, data, new(atomic.Int64)), "upload")

	// Once the flood has left the queue, nothing can drop the last packet, and Drain sees it out.
	stopFlood()
	flooder.Wait()
	require.Eventually(t, func() bool { return s.conn.Stats().Backlog.Packets == 0 }, patience, time.Millisecond)
	require.NoError(t, accepted.CloseWithError(7, "goodbye"))
	require.NoError(t, s.conn.Drain(ctx))
	<-dialed.Context().Done()
	assert.ErrorContains(t, context.Cause(dialed.Context()), "goodbye")
}

func TestQUICCannotWritePastAPlainConn(t *testing.T) {
	assert.NotImplements(t, (*quic.OOBCapablePacketConn)(nil), new(packetconn.Conn))
}
