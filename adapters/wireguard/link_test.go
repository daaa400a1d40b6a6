package wireguard_test

import (
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/wireguard"
	"github.com/qdisc/qdisc/fifo"
	"github.com/qdisc/qdisc/flowkey"
	"github.com/qdisc/qdisc/tenants"
)

func TestFramingSetsThePace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		inner, start := newScripted(16), time.Now()
		d := wrap(t, inner, newFIFO(t, fifo.Config{}), wireguard.Config{
			Rate: 8 * qdisc.Kbit, Burst: 1, Overhead: 60, Framing: qdisc.Framing{Overhead: 10, Encoding: qdisc.ATM},
		})
		inner.send(datagram(1, 0, 32, 0), datagram(1, 1, 32, 0))
		for range 2 {
			_, err := readBatch(d, 1)
			require.NoError(t, err)
		}
		assert.Equal(t, (3*53-1)*time.Millisecond, time.Since(start), "three cells, less the burst")
	})
}

func TestEachHostGetsOneShare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, err := tenants.New[*wireguard.Packet](tenants.Config{Seed: 1})
		require.NoError(t, err)
		inner := newScripted(2)
		d := wrap(t, inner, q, wireguard.Config{FlowKey: flowkey.Config{ClassBy: flowkey.Destination}})
		for i := range uint16(200) {
			lone := datagram(0, 0, 1000, 0)
			lone[19]++
			inner.send(datagram(1+i%20, 0, 1000, 0), lone)
		}
		synctest.Wait()
		lone := 0
		for range 200 {
			got, err := readBatch(d, 1)
			require.NoError(t, err)
			if portOf(got[0]) == 0 {
				lone++
			}
		}
		assert.InDelta(t, 100, lone, 5, "one flow's part, beside another host's twenty")
	})
}

func TestAnIdleDeviceTakesLittleHeap(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("its devices have a batch of one")
	}
	var before, after runtime.MemStats
	inner, q := newScripted(128), newFIFO(t, fifo.Config{})
	runtime.ReadMemStats(&before)
	wrap(t, inner, q, wireguard.Config{})
	inner.send() // returns once the buffers are there
	runtime.ReadMemStats(&after)
	t.Log(after.TotalAlloc-before.TotalAlloc, "bytes")
	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(1<<20))
}
