package httpqueue_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc/adapters/httpqueue"
	"github.com/qdisc/qdisc/delay"
	"github.com/qdisc/qdisc/spec"
)

// waitBesideOneThatLeaves has a request wait for 502 ms, and another arrive and leave near the end of that.
func waitBesideOneThatLeaves(d harness) {
	seated := d.send("seated")
	d.send("a")
	time.Sleep(500 * ms)
	d.send("b").hangUp()
	time.Sleep(2 * ms)
	seated.finish()
}

func TestHistogramHasTheRequestsOwnWait(t *testing.T) {
	forEachDiscipline(t, []string{"fifo", "faba", "fqcodel", fairLine}, func(t *testing.T, name string) {
		d := newHarness(t, name, httpqueue.Config{})
		waitBesideOneThatLeaves(d)
		assert.EqualValues(t, 2, d.Histogram().Count)
		assert.InDelta(t, 0.502, d.Histogram().SumSeconds, 1e-9)
	})
}

func TestDelayWrapperHasTheRequestsOwnWait(t *testing.T) {
	forEachDiscipline(t, []string{"fifo", "faba", "fqcodel"}, func(t *testing.T, name string) {
		inner, err := spec.New[delay.Item[httpqueue.Ticket]](name)
		require.NoError(t, err)
		start := time.Now()
		q, err := delay.New(inner, delay.Config{Clock: func() time.Duration { return 2 * time.Since(start) }})
		require.NoError(t, err)
		waitBesideOneThatLeaves(harnessOver(t, q, httpqueue.Config{}))
		assert.EqualValues(t, 2, q.Histogram().Count)
		assert.InDelta(t, 2*0.502, q.Histogram().SumSeconds, 1e-9, "on the wrapper's own clock")
	})
}
