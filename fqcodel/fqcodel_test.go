package fqcodel_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/fqcodel"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
)

const ms = time.Millisecond

func subject(cfg fqcodel.Config) conformance.Subject {
	return conformance.Subject{
		New: func(o conformance.Options) (conformance.Queue, error) {
			cfg := cfg
			cfg.Limit, cfg.LimitBytes, cfg.ECN, cfg.Seed, cfg.Clock = o.Limit, o.LimitBytes, o.ECN, o.Seed, o.Clock
			if !o.ECN {
				cfg.CEThreshold = 0
			}
			return fqcodel.New[*conformance.Item](cfg)
		},
		Marks: true, Fair: cfg.MaxFlows == 0, Reorders: cfg.MaxFlows != 1, PicksVictim: cfg.MaxFlows != 1,
	}
}

func crowded() conformance.Subject {
	return subject(fqcodel.Config{MaxFlows: 5, Quantum: 20, DropBatch: 1, Interval: ms, CEThreshold: ms})
}

func TestConformance(t *testing.T) {
	t.Run("Default", func(t *testing.T) { conformance.Run(t, subject(fqcodel.Config{})) })
	t.Run("PlainCoDel", func(t *testing.T) { conformance.Run(t, subject(fqcodel.Config{MaxFlows: 1})) })
	t.Run("Crowded", func(t *testing.T) { conformance.Run(t, crowded()) })
}

func FuzzDefault(f *testing.F) { conformance.Fuzz(f, subject(fqcodel.Config{})) }
func FuzzCrowded(f *testing.F) { conformance.Fuzz(f, crowded()) }

// rig is a queue on a fake clock. A flow is named by a letter, and its items are numbered in order of arrival.
type rig struct {
	*fqcodel.Queue[int]
	now     time.Duration
	offered int
	evicted []int
}

func newRig(t *testing.T, cfg fqcodel.Config) *rig {
	t.Helper()
	r := new(rig)
	cfg.Seed, cfg.Clock = 1, func() time.Duration { return r.now }
	var err error
	r.Queue, err = fqcodel.New[int](cfg)
	require.NoError(t, err)
	r.OnEvict(func(item int, _ qdisc.Meta, _ qdisc.Verdict) { r.evicted = append(r.evicted, item) })
	return r
}

// offer enqueues n packets, and returns the last one's verdict.
func (r *rig) offer(flow rune, n, size int) (verdict qdisc.Verdict) {
	for range n {
		verdict = r.Enqueue(r.offered, qdisc.Meta{Flow: uint64(flow), Size: size, TOS: qdisc.ECT0})
		r.offered++
	}
	return verdict
}

// send dequeues up to n packets, and returns their flows.
func (r *rig) send(n int) string {
	var flows []rune
	for range n {
		if _, meta, ok := r.Dequeue(); ok {
			flows = append(flows, rune(meta.Flow))
		}
	}
	return string(flows)
}

func TestSchedule(t *testing.T) {
	t.Run("a third of the quantum sends three a turn", func(t *testing.T) { // RFC 8290, section 3
		r := newRig(t, fqcodel.Config{Quantum: 1500})
		r.offer('a', 9, 500)
		r.offer('b', 3, 1500)
		assert.Equal(t, 2, r.Stats().Flows)
		assert.Equal(t, "aaabaaabaaab", r.send(12))
		assert.Zero(t, r.Stats().Flows)
	})
	t.Run("a debt is carried", func(t *testing.T) {
		// a's credits run 1514, 514, -486; 1028, 28, -972; 542, -458.
		r := newRig(t, fqcodel.Config{})
		r.offer('a', 5, 1000)
		r.offer('b', 3, 1514)
		assert.Equal(t, "aabaabab", r.send(8))
	})
	t.Run("a new flow goes first, for one quantum", func(t *testing.T) {
		r := newRig(t, fqcodel.Config{Quantum: 1000})
		r.offer('a', 5, 1000)
		r.offer('b', 5, 1000)
		assert.Equal(t, "abab", r.send(4))
		r.offer('c', 3, 500)
		assert.Equal(t, "ccacb", r.send(5))
	})
	t.Run("a flow cannot be new again before the old have had a turn", func(t *testing.T) { // section 4.2
		r := newRig(t, fqcodel.Config{Quantum: 1000})
		r.offer('a', 5, 1000)
		r.offer('b', 5, 1000)
		r.offer('c', 1, 100)
		assert.Equal(t, "abca", r.send(4))
		r.offer('c', 1, 100)
		assert.Equal(t, "bc", r.send(2))
	})
	t.Run("empty packets use up a turn", func(t *testing.T) {
		r := newRig(t, fqcodel.Config{Quantum: 60})
		r.offer('a', 6, 0)
		r.offer('b', 2, 60)
		assert.Equal(t, "aaabaaab", r.send(8))
	})
}

func TestSharesAreEqualInBytes(t *testing.T) {
	for _, sizes := range [][]int{{64, 576, 1500}, {1500, 9000, 65_535, 40_000}, {20_000, 1 << 20, qdisc.MaxSize}} {
		r := newRig(t, fqcodel.Config{})
		for i, size := range sizes {
			r.offer(rune(i), 2, size)
		}
		sent := make([]int64, len(sizes))
		for range 100_000 {
			_, meta, _ := r.Dequeue()
			sent[meta.Flow] += int64(meta.Size)
			r.offer(rune(meta.Flow), 1, meta.Size)
		}
		for _, bytes := range sent {
			assert.InEpsilon(t, sent[0], bytes, 0.01, "sizes %v sent %v", sizes, sent)
		}
	}
}

func TestOverflow(t *testing.T) {
	t.Run("half of the fattest goes, from its head", func(t *testing.T) {
		r := newRig(t, fqcodel.Config{Limit: 16})
		r.offer('a', 10, 100)
		r.offer('b', 6, 1000)
		assert.Equal(t, qdisc.Queued, r.offer('a', 1, 100))
		assert.Equal(t, []int{10, 11, 12}, r.evicted)
		assert.EqualValues(t, 3, r.Stats().Drops.Full.Packets)
	})
	t.Run("but no more than a batch", func(t *testing.T) {
		for batch, want := range map[int]int{0: 64, 1: 1} {
			r := newRig(t, fqcodel.Config{Limit: 200, DropBatch: batch})
			r.offer('a', 201, 100)
			assert.Len(t, r.evicted, want)
		}
	})
	t.Run("batches go on until the bytes fit", func(t *testing.T) {
		r := newRig(t, fqcodel.Config{LimitBytes: 1000, DropBatch: 1})
		r.offer('a', 10, 100)
		assert.Equal(t, qdisc.Queued, r.offer('b', 1, 250))
		assert.Equal(t, []int{0, 1, 2}, r.evicted)
	})
	t.Run("a packet that would be the fattest queue is refused", func(t *testing.T) {
		r := newRig(t, fqcodel.Config{LimitBytes: 1000})
		r.offer('a', 4, 100)
		assert.Equal(t, qdisc.Full, r.offer('b', 1, 900))
		assert.Equal(t, qdisc.Full, r.offer('a', 1, 1001))
		assert.Empty(t, r.evicted)
	})
	t.Run("Drop takes the head of the fattest", func(t *testing.T) {
		r := newRig(t, fqcodel.Config{})
		r.offer('a', 3, 400)
		r.offer('b', 2, 1000)
		var order []int
		for item, _, ok := r.Drop(); ok; item, _, ok = r.Drop() {
			order = append(order, item)
		}
		assert.Equal(t, []int{3, 0, 4, 1, 2}, order)
	})
}

func TestFloodsAreHeldToTheirShare(t *testing.T) {
	for _, ecn := range []bool{false, true} {
		link := conformance.Link{Rate: 10 * qdisc.Mbit}
		q, err := fqcodel.New[int](fqcodel.Config{Limit: 500, ECN: ecn, Seed: 1, Clock: link.Clock})
		require.NoError(t, err)
		out := link.Carry(q, 10*time.Second,
			conformance.Source{Rate: 1 * qdisc.Mbit, Meta: qdisc.Meta{Flow: 1, Size: 200}},
			conformance.Source{Rate: 6 * qdisc.Mbit, Meta: qdisc.Meta{Flow: 2, Size: 500, TOS: qdisc.ECT0}},
			conformance.Source{Rate: 40 * qdisc.Mbit, Meta: qdisc.Meta{Flow: 3, Size: 1500, TOS: qdisc.ECT0}})
		assert.Zero(t, out[0].Loss())
		assert.InEpsilon(t, 4.5e6, float64(out[1].Goodput), 0.01)
		assert.InEpsilon(t, 4.5e6, float64(out[2].Goodput), 0.01)
	}
}

func TestBadConfig(t *testing.T) {
	for want, cfg := range map[string]fqcodel.Config{
		"Target is -1ms": {Target: -ms},
		"Target is 100ms, want less than Interval":     {Target: 100 * ms},
		"Interval is 2h0m0s, want 1µs to 1h0m0s":       {Interval: 2 * time.Hour},
		"MaxFlows is -1, want 1 to 4194304":            {MaxFlows: -1},
		"Quantum is 19, want 20 to 16777216":           {Quantum: 19},
		"DropBatch is -1":                              {DropBatch: -1},
		"CESelector is 0x5, want no bits outside":      {CESelector: 5, CEMask: 3},
		"CEThreshold is -1ms":                          {CEThreshold: -ms, ECN: true},
		"CEThreshold is 1ms, want 0 unless ECN is set": {CEThreshold: ms},
	} {
		_, err := fqcodel.New[int](cfg)
		assert.ErrorContains(t, err, "fqcodel: "+want)
	}
}

func Example() {
	q, err := fqcodel.New[string](fqcodel.Config{Seed: 1})
	if err != nil {
		panic(err)
	}
	for range 3 {
		q.Enqueue("download", qdisc.Meta{Flow: 1, Size: 1514})
	}
	q.Enqueue("keystroke", qdisc.Meta{Flow: 2, Size: 60})
	for item, _, ok := q.Dequeue(); ok; item, _, ok = q.Dequeue() {
		fmt.Println(item)
	}
	// Output:
	// download
	// keystroke
	// download
	// download
}
