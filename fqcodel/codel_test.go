package fqcodel_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/fqcodel"
)

// signals sends a packet each millisecond up to end, and returns the millisecond of each drop and mark.
func (r *rig) signals(end int) (drops, marks []int) {
	for r.now < time.Duration(end)*ms {
		r.now += ms
		r.evicted = nil
		if _, meta, _ := r.Dequeue(); meta.TOS.ECN() == qdisc.CE {
			marks = append(marks, int(r.now/ms))
		}
		for range r.evicted {
			drops = append(drops, int(r.now/ms))
		}
	}
	return drops, marks
}

func TestControlLaw(t *testing.T) {
	// The delay reaches the target at 5 ms, so the first signal is due at 105. The gaps are then 100/√n:
	// 100, 70.7, 57.7, 50 and 44.7.
	want := []int{105, 205, 276, 334, 384, 429}

	r := newRig(t, fqcodel.Config{})
	r.offer('a', 1000, 1000)
	drops, marks := r.signals(450)
	assert.Equal(t, want, drops)
	assert.Empty(t, marks)
	assert.EqualValues(t, len(want), r.Stats().Drops.Stale.Packets)

	r = newRig(t, fqcodel.Config{ECN: true})
	r.offer('a', 1000, 1000)
	drops, marks = r.signals(450)
	assert.Equal(t, want, marks)
	assert.Empty(t, drops)
	assert.EqualValues(t, len(want), r.Stats().Marked.Packets)
}

func TestResumesARecentRate(t *testing.T) {
	// The first spell ends with a count of 6, up from 1, and its next drop due at 469 ms.
	for start, want := range map[int][]int{
		1000: {1105, 1150, 1191}, // the count resumes at 5: gaps of 44.7 and 40.8
		1963: {2068, 2113, 2154}, // just within 16 intervals
		1965: {2070, 2170},       // just past them
	} {
		r := newRig(t, fqcodel.Config{})
		r.offer('a', 1000, 1000)
		r.signals(450)
		r.send(1000)
		r.now = time.Duration(start) * ms
		r.offer('a', 1000, 1000)
		drops, _ := r.signals(want[len(want)-1] + 10)
		assert.Equal(t, want, drops)
	}
}

func TestCatchesUpInOneCall(t *testing.T) {
	r := newRig(t, fqcodel.Config{})
	r.offer('a', 1000, 1000)
	r.signals(105)
	r.now = 399 * ms
	drops, _ := r.signals(400)
	assert.Len(t, drops, 4, "those due at 205, 276, 334 and 384 ms")
}

func TestSparesAShortDelayOrAShortBurst(t *testing.T) {
	r := newRig(t, fqcodel.Config{})
	r.offer('a', 4, 1000)
	for end := 1; end < 1000; end++ {
		r.signals(end)
		r.offer('a', 1, 1000)
	}
	assert.Zero(t, r.Stats().Evicted, "with a standing delay of 4 ms")

	r = newRig(t, fqcodel.Config{})
	for burst := range 5 {
		r.offer('a', 104, 1000)
		r.signals(104 * (burst + 1))
	}
	assert.Zero(t, r.Stats().Evicted, "with bursts that are above target for 99 ms")
}

func TestNeverStarvesASlowLink(t *testing.T) {
	for name, tc := range map[string]struct {
		first, behind, size int
		drops               bool
	}{
		"one packet behind":           {1500, 1, 1500, false},
		"two packets behind":          {1500, 2, 1500, true},
		"one jumbo packet behind":     {9000, 1, 9000, false},
		"less than an MTU behind":     {1500, 14, 100, false},
		"an MTU behind":               {1500, 15, 100, true},
		"a huge item is not the MTU":  {qdisc.MaxSize, 2, 1500, true},
		"items that have no size yet": {0, 2, 0, true},
	} {
		r := newRig(t, fqcodel.Config{})
		r.offer('a', 1, tc.first)
		r.offer('a', tc.behind, tc.size)
		for range 20 {
			r.now += time.Second
			r.send(1)
			r.offer('a', 1, tc.size)
		}
		assert.Equal(t, tc.drops, len(r.evicted) > 0, name)
	}
}

func TestEachQueueHasItsOwnCoDel(t *testing.T) {
	r := newRig(t, fqcodel.Config{})
	r.offer('a', 2000, 1000)
	r.send(2)
	for end := 20; end <= 1000; end += 20 {
		r.offer('b', 1, 100)
		assert.Equal(t, "b", r.send(1))
		r.signals(end)
	}
	assert.Positive(t, r.Stats().Drops.Stale.Packets)
}

func TestCEThreshold(t *testing.T) {
	r := newRig(t, fqcodel.Config{ECN: true, CEThreshold: 2 * ms})
	r.offer('a', 4, 1000)
	r.Enqueue(0, qdisc.Meta{Flow: 'a', Size: 1000, TOS: qdisc.NotECT})
	drops, marks := r.signals(5)
	assert.Equal(t, []int{3, 4}, marks)
	assert.Empty(t, drops)
}

func TestCESelector(t *testing.T) {
	r := newRig(t, fqcodel.Config{ECN: true, CEThreshold: ms, CESelector: qdisc.ECT1, CEMask: qdisc.CE})
	const expedited = 46 << 2
	for tos, want := range map[qdisc.TOS]qdisc.TOS{
		qdisc.NotECT: qdisc.NotECT, qdisc.ECT0: qdisc.ECT0, qdisc.ECT1: qdisc.CE, expedited | qdisc.ECT1: expedited | qdisc.CE,
	} {
		r.Enqueue(0, qdisc.Meta{Size: 100, TOS: tos})
		r.now += 2 * ms
		_, meta, _ := r.Dequeue()
		assert.Equal(t, want, meta.TOS)
	}
}
