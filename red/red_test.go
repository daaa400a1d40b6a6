package red

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

// bench is a queue on a fake clock.
type bench struct {
	*Queue[int]
	now   time.Duration
	reads int
}

// newBench makes the average the queue's present length, unless cfg sets Smoothing.
func newBench(t *testing.T, cfg Config) *bench {
	t.Helper()
	b := new(bench)
	cfg.Seed, cfg.Clock = 1, func() time.Duration { b.reads++; return b.now }
	if cfg.Smoothing == 0 {
		cfg.Smoothing = 1
	}
	var err error
	b.Queue, err = New[int](cfg)
	require.NoError(t, err)
	return b
}

// fill queues packets past the drop curve, as if they had come while the average was low.
func (b *bench) fill(packets int, meta qdisc.Meta) {
	for range packets {
		b.buf.Push(0, meta)
		if b.mode == RIO {
			b.inner.add(meta.TOS, b.amount(meta))
		}
	}
}

// hold offers packets a millisecond apart, and sends one for each that is accepted. It returns the parts
// that were dropped and marked.
func (b *bench) hold(offers int, meta qdisc.Meta) (dropped, marked float64) {
	verdicts := map[qdisc.Verdict]float64{}
	for range offers {
		b.now += time.Millisecond
		verdict := b.Enqueue(0, meta)
		if verdict.Accepted() {
			b.Dequeue()
		}
		verdicts[verdict]++
	}
	return verdicts[qdisc.Early] / float64(offers), verdicts[qdisc.Marked] / float64(offers)
}

// Even spacing puts drops 1/(2·pb) packets apart on average, so the loss is twice the curve's pb.
func TestLossAtAStandingQueue(t *testing.T) {
	longtest.SkipUnderRace(t)
	for _, c := range []struct {
		length        int
		plain, gentle float64
	}{
		{99, 0, 0},
		{100, 0, 0},
		{150, 2 * 0.025, 2 * 0.025},
		{180, 2 * 0.04, 2 * 0.04},
		{200, 1, 2 * 0.05},
		{242, 1, 2 * 0.2495},
		{295, 1, 1},
		{400, 1, 1},
	} {
		for gentle, want := range map[bool]float64{false: c.plain, true: c.gentle} {
			b := newBench(t, Config{MinThreshold: 100, MaxThreshold: 200, MaxP: 0.05, Gentle: gentle})
			b.fill(c.length, qdisc.Meta{})
			dropped, _ := b.hold(40_000, qdisc.Meta{})
			assert.InDelta(t, want, dropped, 0.03*want, "at %d packets, gentle %t", c.length, gentle)
		}
	}
}

func TestECNMarksWhatItWouldDropUpToMaxThreshold(t *testing.T) {
	capable := qdisc.Meta{TOS: qdisc.ECT0}
	b := newBench(t, Config{MinThreshold: 100, MaxThreshold: 200, MaxP: 0.05, Gentle: true, ECN: true})
	b.fill(150, capable)
	dropped, marked := b.hold(40_000, capable)
	assert.Zero(t, dropped)
	assert.InEpsilon(t, 0.05, marked, 0.03)

	b.fill(50, capable)
	dropped, marked = b.hold(40_000, capable)
	assert.InEpsilon(t, 0.1, dropped, 0.03)
	assert.Zero(t, marked)
}

// RFC 7141: the queue is measured in bytes, and a packet's size does not change its chance.
func TestByteMode(t *testing.T) {
	for _, size := range []int{100, 1500} {
		b := newBench(t, Config{LimitBytes: 120_000, MaxP: 0.05})
		b.fill(45_000/size, qdisc.Meta{Size: size})
		dropped, _ := b.hold(40_000, qdisc.Meta{Size: size})
		assert.InEpsilon(t, 0.05, dropped, 0.03, "packets of %d bytes", size)
	}
}

// After a burst of n packets the average is n - (1-0.998ⁿ)/0.002, which first reaches 5 at n = 73.
func TestABurstPassesUntilTheAverageCatchesUp(t *testing.T) {
	b := newBench(t, Config{MinThreshold: 4, MaxThreshold: 5, MaxP: 1e-9, Smoothing: 0.002})
	for b.Enqueue(0, qdisc.Meta{}).Accepted() {
		require.Less(t, b.Len(), 100)
	}
	assert.Equal(t, 72, b.Len())
}

func TestIdleTimeDecaysTheAverage(t *testing.T) {
	for _, mode := range []Mode{Classic, RIO} {
		b := newBench(t, Config{Mode: mode, Smoothing: 0.002})
		meta := qdisc.Meta{TOS: af(1, 1)}
		b.fill(100, meta)
		b.hold(10_000, meta)
		for b.Len() > 0 {
			b.now += time.Millisecond
			b.Dequeue()
		}
		require.InDelta(t, 100, b.average.Value(), 1e-3)
		b.now += time.Second
		b.Enqueue(0, meta)
		want := 100 * math.Pow(0.998, 1000+1) // the idle packet times, and the arrival's own reading
		assert.InDelta(t, want, b.average.Value(), 1e-3)
		if mode == RIO {
			assert.InDelta(t, want, b.inner.averages[low].Value(), 1e-3)
			assert.InDelta(t, want, b.inner.averages[medium].Value(), 1e-3)
		}
	}
}

func TestAnAlmostEmptyQueueDropsNothing(t *testing.T) {
	b := newBench(t, Config{LimitBytes: 10_000})
	b.Enqueue(0, qdisc.Meta{Size: 9000})
	assert.Equal(t, qdisc.Queued, b.Enqueue(0, qdisc.Meta{Size: 100}), "behind one packet, far past MaxThreshold")
	assert.Equal(t, qdisc.Early, b.Enqueue(0, qdisc.Meta{Size: 100}), "behind two")
}

func TestAnUncongestedQueueNeverReadsTheClock(t *testing.T) {
	b := newBench(t, Config{})
	b.hold(1000, qdisc.Meta{})
	b.fill(10, qdisc.Meta{})
	b.hold(1000, qdisc.Meta{})
	assert.Zero(t, b.reads)
}

func TestGentleDropsAllFromOneAndAHalfTimesMax(t *testing.T) {
	for length, all := range map[int]bool{297: false, 298: true} {
		b := newBench(t, Config{MinThreshold: 100, MaxThreshold: 200, Gentle: true})
		b.fill(length, qdisc.Meta{})
		b.hold(100, qdisc.Meta{})
		dropped, _ := b.hold(10_000, qdisc.Meta{})
		assert.Equal(t, all, dropped == 1, "at %d packets", length)
	}
}

func TestStalledReaderIsNotASlowLink(t *testing.T) {
	const pace = 100 * time.Microsecond
	b := newBench(t, Config{Limit: 100, Gentle: true, Smoothing: 0.002})
	for range 10_000 {
		b.now += pace
		b.Enqueue(0, qdisc.Meta{})
		b.Enqueue(0, qdisc.Meta{})
		b.Dequeue()
	}
	for range 5 * time.Second / pace {
		b.now += pace
		b.Enqueue(0, qdisc.Meta{})
	}
	for b.Len() > 0 {
		b.now += pace
		b.Dequeue()
	}
	b.now += time.Second
	for i := range 20 {
		assert.Equal(t, qdisc.Queued, b.Enqueue(0, qdisc.Meta{}), "packet %d", i)
	}
}

// Every flow loses the same part of what it offers, so a flood keeps the link.
func TestAFloodIsNotHeldBack(t *testing.T) {
	link := conformance.Link{Rate: 10 * qdisc.Mbit}
	q, err := New[int](Config{Limit: 200, Gentle: true, Seed: 1, Clock: link.Clock})
	require.NoError(t, err)
	sources := []conformance.Source{
		{Rate: 2 * qdisc.Mbit, Meta: qdisc.Meta{Flow: 1, Size: 500}},
		{Rate: 18 * qdisc.Mbit, Meta: qdisc.Meta{Flow: 2, Size: 500}},
	}
	link.Carry(q, 2*time.Second, sources...)
	for _, out := range link.Carry(q, 10*time.Second, sources...) {
		assert.InDelta(t, 0.5, out.Loss(), 0.02)
	}
}

func TestBadConfig(t *testing.T) {
	for want, cfg := range map[string]Config{
		"red: Mode is 4, want 0 to 3":                                     {Mode: RIO + 1},
		"MinThreshold is -1, want 1 to 1000":                              {MinThreshold: -1},
		"MaxThreshold is 51, want 1 to 50":                                {Limit: 50, MaxThreshold: 51},
		"MaxThreshold is 9001, want 1 to 9000":                            {LimitBytes: 9000, MaxThreshold: 9001},
		"MinThreshold is 9, want less than MaxThreshold, which is 9":      {MinThreshold: 9, MaxThreshold: 9},
		"MinThreshold is 50, want less than MaxThreshold, which is 50":    {Limit: 50, MinThreshold: 50},
		"MaxP is 1.5, want 0 to 1":                                        {MaxP: 1.5},
		"MaxP is NaN":                                                     {MaxP: math.NaN()},
		"Smoothing is 2, want 1e-09 to 1":                                 {Smoothing: 2},
		"want neither unless Mode is WRED or RIO":                         {High: Profile{MaxP: 0.1}},
		"Medium.MaxP is -1":                                               {Mode: WRED, Medium: Profile{MaxP: -1}},
		"High.MinThreshold is 7, want less than High.MaxThreshold, which": {Mode: RIO, High: Profile{7, 3, 0}},
	} {
		_, err := New[int](cfg)
		assert.ErrorContains(t, err, want)
	}
}
