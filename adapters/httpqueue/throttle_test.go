package httpqueue_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc/adapters/httpqueue"
	"github.com/qdisc/qdisc/tenants"
)

func TestDisciplineThatHoldsRequestsBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const onePerSecond = 1514 * 8
		q, err := tenants.New[httpqueue.Ticket](tenants.Config{
			Default: tenants.Plan{Max: onePerSecond}, Target: time.Minute, Interval: 10 * time.Minute,
		})
		require.NoError(t, err)
		d := deskOver(t, q, httpqueue.Config{Concurrency: 100})
		for range 20 {
			d.send("a")
		}
		time.Sleep(5500 * ms)
		synctest.Wait()
		assert.InDelta(t, 6, d.Stats().Dequeued.Packets, 1)

		require.NoError(t, q.SetPlan(0, tenants.Plan{}))
		synctest.Wait()
		assert.Equal(t, requests(20), d.Stats().Dequeued, "lifting the ceiling takes effect at once")
	})
}
