package faba_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/faba"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

func TestShortcutsChangeNoDecision(t *testing.T) {
	longtest.SkipUnderRace(t)
	large := faba.ForPackets()
	large.MaxFlows = 20_000
	for _, cfg := range []faba.Config{{}, {Limit: 50, MaxFlows: 16}, {ECN: true, Limit: 200}, {LimitBytes: 100_000}, faba.ForPackets(), large} {
		var now time.Duration
		cfg.Seed, cfg.Clock = 1, func() time.Duration { return now }
		quick, err := faba.New[int](cfg)
		require.NoError(t, err)
		slow, err := faba.New[int](cfg)
		require.NoError(t, err)

		random := rand.New(rand.NewPCG(1, 2))
		for step := range 300_000 {
			// The load is half of the link's rate, then all of it, then twice that. Low flow numbers are commonest.
			if offered := []float64{1.0 / 3, 0.5, 2.0 / 3}[step/25_000%3]; random.Float64() < offered {
				meta := qdisc.Meta{Flow: random.Uint64N(1 << random.IntN(9)), Size: random.IntN(1500), TOS: qdisc.TOS(random.IntN(3))}
				if got, want := quick.Enqueue(step, meta), slow.EnqueueSlowly(step, meta); got != want {
					t.Fatalf("%+v, step %d: the verdict is %v, want %v", cfg, step, got, want)
				}
				continue
			}
			now += time.Millisecond / 2
			got, _, _ := quick.Dequeue()
			if want, _, _ := slow.DequeueSlowly(); got != want {
				t.Fatalf("%+v, step %d: item %d leaves, want %d", cfg, step, got, want)
			}
		}
		require.Equal(t, slow.Stats(), quick.Stats())
		require.NotZero(t, quick.Stats().Refused)
	}
}
