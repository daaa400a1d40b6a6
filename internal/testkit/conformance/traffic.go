package conformance

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

func testEmptyPackets(t *testing.T, s Subject) {
	for _, limitBytes := range []int{0, 6000} {
		m, err := NewModel(s, Options{Limit: 4, LimitBytes: limitBytes, Seed: 1})
		require.NoError(t, err)
		for flow := range uint64(50) {
			m.Enqueue(qdisc.Meta{Flow: flow % 10})
		}
		assert.Positive(t, m.queue.Len())
		m.Drain()
		require.NoError(t, m.Err())
	}
}

// flood offers twice the link's rate from flow 1, ECN-capable and ignoring marks, and a tenth of it from
// flow 2. The link is 10 Mbit/s. It returns flow 2's share of its offer, and the CE marks delivered.
func flood(t *testing.T, s Subject, o Options) (kept float64, marks int) {
	t.Helper()
	s.Audit = nil
	m, err := NewModel(s, o)
	require.NoError(t, err)
	const ticks = 5000
	delivered := 0
	for tick := range ticks {
		m.Now += 400 * time.Microsecond
		m.Enqueue(qdisc.Meta{Flow: 1, Size: 500, TOS: qdisc.ECT0})
		m.Enqueue(qdisc.Meta{Flow: 1, Size: 500, TOS: qdisc.ECT1})
		if tick%10 == 0 {
			m.Enqueue(qdisc.Meta{Flow: 2, Size: 500})
		}
		meta, ok := m.Dequeue()
		if ok && meta.Flow == 2 && tick >= ticks/2 {
			delivered++
		}
		if meta.TOS.ECN() == qdisc.CE {
			marks++
		}
	}
	require.NoError(t, m.Err())
	return float64(delivered) / (ticks / 2 / 10), marks
}

// crowd offers one and a half times the link's rate from 50 flows in turn, all ECN-capable and ignoring marks.
// It returns the CE marks delivered.
func crowd(t *testing.T, s Subject, o Options) (marks int) {
	t.Helper()
	s.Audit = nil
	m, err := NewModel(s, o)
	require.NoError(t, err)
	for offer := range uint64(6000) {
		m.Enqueue(qdisc.Meta{Flow: offer % 50, Size: 500, TOS: qdisc.ECT0})
		if offer%3 == 0 {
			continue
		}
		m.Now += 400 * time.Microsecond
		if meta, _ := m.Dequeue(); meta.TOS.ECN() == qdisc.CE {
			marks++
		}
	}
	require.NoError(t, m.Err())
	return marks
}

// testMarks tries two kinds of overload, since a discipline may meet one of them with drops alone: CHOKe's
// matches hold a lone flood under the length at which marks begin.
func testMarks(t *testing.T, s Subject) {
	longtest.SkipUnderRace(t)
	o := Options{Limit: 200, ECN: true, Seed: 1}
	_, alone := flood(t, s, o)
	spread := crowd(t, s, o)
	assert.Equal(t, s.Marks, alone+spread > 0, "%d marks under one flood, and %d under many flows", alone, spread)
}

func testFlood(t *testing.T, s Subject) {
	longtest.SkipUnderRace(t)
	if !s.Fair {
		t.Skip("the discipline does not promise shares")
	}
	for _, o := range []Options{{}, {ECN: true}, {ECN: true, LimitBytes: 80_000}} {
		o.Limit, o.Seed = 200, 1
		kept, _ := flood(t, s, o)
		assert.Greater(t, kept, 0.9, "what a modest flow keeps beside a flood, with %+v", o)
	}
}
