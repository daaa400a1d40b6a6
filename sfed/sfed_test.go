package sfed_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
	"github.com/qdisc/qdisc/sfed"
)

// subject checks token conservation after every call, beside the contract.
func subject(maxFlows int) conformance.Subject {
	return conformance.Subject{
		Marks: true, Fair: true,
		New: func(o conformance.Options) (conformance.Queue, error) {
			return sfed.New[*conformance.Item](sfed.Config{
				Limit: o.Limit, LimitBytes: o.LimitBytes, ECN: o.ECN, Seed: o.Seed, MaxFlows: maxFlows,
			})
		},
		Audit: func(q conformance.Queue) error { return q.(*sfed.Queue[*conformance.Item]).Audit() },
	}
}

func TestConformance(t *testing.T) {
	t.Run("Default", func(t *testing.T) { conformance.Run(t, subject(0)) })
	t.Run("FullTable", func(t *testing.T) { conformance.Run(t, subject(5)) })
}

func FuzzSFED(f *testing.F) { conformance.Fuzz(f, subject(12)) }

func never(float64) float64 { return 0 }

// accepted offers packets of a flow until one is refused.
func accepted(q *sfed.Queue[int], flow uint64) (n int, why qdisc.Verdict) {
	for ; ; n++ {
		if why = q.Enqueue(0, qdisc.Meta{Flow: flow}); !why.Accepted() {
			return n, why
		}
	}
}

func TestNewBucketShortensTheOthers(t *testing.T) {
	q, err := sfed.New[int](sfed.Config{Limit: 240, TokenRatio: 0.5, Profile: never})
	require.NoError(t, err)
	for flow := range uint64(4) {
		q.Enqueue(0, qdisc.Meta{Flow: flow})
	}
	assert.Equal(t, 4, q.Stats().Flows)
	// Of 120 tokens each bucket may hold 30. The last has spent one since it was filled.
	for flow, want := range []int{30, 30, 30, 29} {
		n, why := accepted(q, uint64(flow))
		assert.Equal(t, want, n, "flow %d", flow)
		assert.Equal(t, qdisc.OverShare, why)
	}
}

func TestBucketThatOverflowsIsDeleted(t *testing.T) {
	q, err := sfed.New[int](sfed.Config{Limit: 100})
	require.NoError(t, err)
	link := conformance.Link{Rate: qdisc.Mbit}
	flood := conformance.Source{Rate: 2 * qdisc.Mbit, Meta: qdisc.Meta{Flow: 1, Size: 100}}
	other := conformance.Source{Rate: 2 * qdisc.Mbit, Meta: qdisc.Meta{Flow: 2, Size: 100}}
	link.Carry(q, time.Second, flood, other)
	assert.Equal(t, 2, q.Stats().Flows)
	link.Carry(q, time.Second, flood)
	assert.Equal(t, 1, q.Stats().Flows)
}

func carry(t *testing.T, cfg sfed.Config, sources ...conformance.Source) []conformance.Outcome {
	t.Helper()
	cfg.Seed = 1
	q, err := sfed.New[int](cfg)
	require.NoError(t, err)
	link := conformance.Link{Rate: 10 * qdisc.Mbit}
	link.Carry(q, 5*time.Second, sources...)
	return link.Carry(q, 30*time.Second, sources...)
}

func TestLightFlowBesideFloodAndChurn(t *testing.T) {
	got := carry(t, sfed.Config{Limit: 780},
		conformance.Source{Rate: 20 * qdisc.Mbit, Meta: qdisc.Meta{Flow: 1, Size: 512}},
		conformance.Source{Rate: qdisc.Mbit, Meta: qdisc.Meta{Flow: 100, Size: 512}, Churn: true},
		conformance.Source{Rate: 200 * qdisc.Kbit, Meta: qdisc.Meta{Flow: 2, Size: 512}})
	assert.GreaterOrEqual(t, got[0].Goodput+got[1].Goodput+got[2].Goodput, 9800*qdisc.Kbit)
	assert.Less(t, got[2].Loss(), 0.01)
}

func TestByteModeGivesEqualBytes(t *testing.T) {
	longtest.SkipUnderRace(t)
	var floods []conformance.Source
	for _, size := range []int{128, 512, 1500, 9000} {
		floods = append(floods, conformance.Source{Rate: 6 * qdisc.Mbit, Meta: qdisc.Meta{Flow: uint64(size), Size: size}})
	}
	for i, got := range carry(t, sfed.Config{Limit: 2000, LimitBytes: 400_000}, floods...) {
		assert.InEpsilon(t, 2.5e6, float64(got.Goodput), 0.03, "packets of %d bytes", floods[i].Meta.Size)
	}
}

// Two floods split the link evenly, though one offers four times as much.
func Example() {
	q, err := sfed.New[int](sfed.Config{Limit: 100, Seed: 1})
	if err != nil {
		panic(err)
	}
	var percent [2]float64
	for range 100_000 {
		for _, flow := range []int{0, 1, 1, 1, 1} {
			q.Enqueue(flow, qdisc.Meta{Flow: uint64(flow), Size: 1200})
		}
		flow, _, _ := q.Dequeue()
		percent[flow] += 0.001
	}
	fmt.Printf("%.0f\n", percent)
	// Output: [50 50]
}
