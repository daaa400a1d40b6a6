package wireguard_test

import (
	"crypto/ecdh"
	"crypto/rand"
	"fmt"
	"regexp"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.zx2c4.com/wireguard/conn"
	"golang.zx2c4.com/wireguard/device"
	"golang.zx2c4.com/wireguard/tun"
	"golang.zx2c4.com/wireguard/tun/tuntest"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/wireguard"
	"github.com/qdisc/qdisc/faba"
	"github.com/qdisc/qdisc/fifo"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

const patience = 20 * time.Second

// connect runs WireGuard on two TUN devices, with a tunnel between them over loopback. Near has to send first.
func connect(t testing.TB, near, far tun.Device) (nearWG, farWG *device.Device) {
	t.Helper()
	start := func(d tun.Device) (*device.Device, []byte) {
		key, err := ecdh.X25519().GenerateKey(rand.Reader)
		require.NoError(t, err)
		wg := device.NewDevice(d, conn.NewDefaultBind(), device.NewLogger(device.LogLevelSilent, ""))
		t.Cleanup(wg.Close)
		require.NoError(t, wg.IpcSet(fmt.Sprintf("private_key=%x\n", key.Bytes())))
		require.NoError(t, wg.Up())
		return wg, key.PublicKey().Bytes()
	}
	nearWG, nearKey := start(near)
	farWG, farKey := start(far)
	state, err := farWG.IpcGet()
	require.NoError(t, err)
	port := regexp.MustCompile(`listen_port=(\d+)`).FindStringSubmatch(state)[1]
	require.NoError(t, farWG.IpcSet(fmt.Sprintf("public_key=%x\nallowed_ip=192.0.2.1/32\n", nearKey)))
	require.NoError(t, nearWG.IpcSet(fmt.Sprintf("public_key=%x\nallowed_ip=192.0.2.2/32\nendpoint=127.0.0.1:%s\n", farKey, port)))
	return nearWG, farWG
}

func newFABA(t testing.TB, cfg faba.Config) queue {
	t.Helper()
	q, err := faba.New[*wireguard.Packet](cfg)
	require.NoError(t, err)
	return q
}

// Drain gives WireGuard 100 ms of real time for the last packet, which a pause of the machine can use up.
func TestDrainSeesTheLastPacketThroughTheTunnel(t *testing.T) {
	longtest.Retry(t, func(check *assert.Assertions) {
		near, far := tuntest.NewChannelTUN(), tuntest.NewChannelTUN()
		d := wrap(t, near.TUN(), newFIFO(t, fifo.Config{}), wireguard.Config{Rate: 200 * qdisc.Kbit})
		wg, _ := connect(t, d, far.TUN())
		receive := func(want uint32, wait time.Duration) bool {
			select {
			case ip := <-far.Inbound:
				return assert.Equal(t, want, numberOf(ip))
			case <-time.After(wait):
				return check.Fail("the tunnel is silent", "packet %d", want)
			}
		}
		near.Outbound <- datagram(1, 99, 100, 0) // for the handshake
		require.True(t, receive(99, patience))
		for i := range uint32(10) {
			near.Outbound <- datagram(1, i, 500, 0)
		}
		near.Outbound <- nil // Once this is read, the packet before it is in the queue.
		require.NoError(t, d.Drain(t.Context()))
		wg.Close()
		for i := range uint32(10) {
			if !receive(i, 3*time.Second) {
				return
			}
		}
	})
}

// stepped lets WireGuard read one packet for each turn, and any number once the channel is closed.
type stepped struct {
	tun.Device
	turns chan struct{}
}

func (s stepped) Read(bufs [][]byte, sizes []int, offset int) (int, error) {
	<-s.turns
	return s.Device.Read(bufs[:1], sizes, offset)
}

// TestTunnelUnderFlood offers ten packets for each that goes through the tunnel, so the load does not depend
// on the machine's speed. One in fifty is a modest flow's, which thus asks for a fifth of the link.
func TestTunnelUnderFlood(t *testing.T) {
	const floodPort, modestPort, limit, steps, modestOffered = 1, 2, 100, 500, 100
	run := func(q queue) (modest, marked int) {
		near, far := tuntest.NewChannelTUN(), tuntest.NewChannelTUN()
		d := wrap(t, near.TUN(), q, wireguard.Config{})
		turns := make(chan struct{})
		unblock := sync.OnceFunc(func() { close(turns) })
		defer unblock()
		connect(t, stepped{d, turns}, far.TUN())
		receive := func() {
			select {
			case ip := <-far.Inbound:
				tos := qdisc.TOS(ip[1])
				require.Equal(t, datagram(portOf(ip), numberOf(ip), 1000, tos), ip)
				if portOf(ip) == modestPort {
					modest++
				}
				if tos == qdisc.CE {
					marked++
				}
			case <-time.After(patience):
				require.FailNow(t, "the tunnel is silent")
			}
		}
		for i := range uint32(10 * steps) {
			port := uint16(floodPort)
			if i%50 == 25 {
				port = modestPort
			}
			near.Outbound <- datagram(port, i, 1000, qdisc.ECT0)
			if i%10 == 0 {
				near.Outbound <- nil // Once this is read, the packet before it has met the discipline.
				turns <- struct{}{}
				receive()
			}
		}
		near.Outbound <- nil
		unblock()
		for range d.Stats().Enqueued.Packets - steps {
			receive()
		}
		assert.EqualValues(t, d.Stats().Marked.Packets, marked)
		return modest, marked
	}
	withFIFO, _ := run(newFIFO(t, fifo.Config{Limit: limit}))
	withFABA, marked := run(newFABA(t, faba.Config{Limit: limit, ECN: true, Seed: 1}))
	t.Logf("of %d modest packets, fifo delivered %d and faba %d, with %d marks in all", modestOffered, withFIFO, withFABA, marked)
	assert.GreaterOrEqual(t, withFABA, modestOffered-1)
	assert.Less(t, withFIFO, withFABA)
	assert.Positive(t, marked)
}
