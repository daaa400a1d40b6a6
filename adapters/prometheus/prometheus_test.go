package prometheus_test

import (
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"github.com/prometheus/common/expfmt"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	qdiscprom "github.com/qdisc/qdisc/adapters/prometheus"
	"github.com/qdisc/qdisc/delay"
	"github.com/qdisc/qdisc/fifo"
	"github.com/qdisc/qdisc/hierarchy"
	"github.com/qdisc/qdisc/internal/testkit/soaktest"
	"github.com/qdisc/qdisc/shaper"
)

type fixed qdisc.Stats

func (f fixed) Stats() qdisc.Stats { return qdisc.Stats(f) }

func register(t *testing.T, registry *prometheus.Registry, source qdiscprom.Source, cfg qdiscprom.Config) error {
	t.Helper()
	c, err := qdiscprom.New(source, cfg)
	require.NoError(t, err)
	return registry.Register(c)
}

// scrape returns the registry's text, which it has checked with promlint.
func scrape(t *testing.T, registry *prometheus.Registry) string {
	t.Helper()
	families, err := registry.Gather()
	require.NoError(t, err)
	var text strings.Builder
	for _, family := range families {
		_, err := expfmt.MetricFamilyToText(&text, family)
		require.NoError(t, err)
	}
	problems, err := promlint.New(strings.NewReader(text.String())).Lint()
	require.NoError(t, err)
	assert.Empty(t, problems)
	return text.String()
}

// shaped returns a shaper over a timed hierarchy, whose classes 3 and 7 hold two packets each.
func shaped(t *testing.T, clock qdisc.Clock) (*shaper.Shaper[int], *delay.Queue[int]) {
	t.Helper()
	tree, err := hierarchy.New(hierarchy.Config{Tree: []hierarchy.Node{{Weight: 1, Class: 3}, {Weight: 1, Class: 7}}},
		func(uint32) (qdisc.Discipline[delay.Item[int]], error) {
			return fifo.New[delay.Item[int]](fifo.Config{Limit: 2})
		})
	require.NoError(t, err)
	q, err := delay.New(tree, delay.Config{Clock: clock})
	require.NoError(t, err)
	s, err := shaper.New(q, shaper.Config{})
	require.NoError(t, err)
	return s, q
}

func TestEveryField(t *testing.T) {
	count := func(n uint64) qdisc.Count { return qdisc.Count{Packets: n, Bytes: 100 * n} }
	s := qdisc.Stats{
		Enqueued: count(11), Dequeued: count(12), Refused: count(13), Evicted: count(14), Marked: count(15),
		Backlog: count(16), Flows: 17,
	}
	for why := range s.Drops.All() {
		s.Drops.Add(why, count(uint64(why)))
	}
	registry := prometheus.NewPedanticRegistry()
	require.NoError(t, register(t, registry, fixed(s), qdiscprom.Config{}))
	text := scrape(t, registry)
	expect := func(packets, labels string, n int) {
		assert.Contains(t, text, fmt.Sprintf("\nqdisc_%s{queue=\"default\"%s} %d\n", packets, labels, n))
		bytes := strings.Replace(packets, "packets", "bytes", 1)
		assert.Contains(t, text, fmt.Sprintf("\nqdisc_%s{queue=\"default\"%s} %d\n", bytes, labels, 100*n))
	}
	for i, name := range []string{"enqueued", "dequeued", "refused", "evicted", "marked"} {
		expect(name+"_packets_total", "", 11+i)
	}
	expect("backlog_packets", "", 16)
	for why := range s.Drops.All() {
		expect("dropped_packets_total", fmt.Sprintf(",verdict=%q", why), int(why))
	}
	assert.Contains(t, text, `qdisc_active_flows{queue="default"} 17`)
	assert.Contains(t, text, "# TYPE qdisc_backlog_bytes gauge")
	assert.NotContains(t, text, "qdisc_class_")
	assert.NotContains(t, text, "qdisc_delay_")
}

func TestClassesAndDelays(t *testing.T) {
	var now time.Duration
	s, q := shaped(t, func() time.Duration { return now })
	for range 3 {
		s.Enqueue(0, qdisc.Meta{Class: 7, Size: 100})
	}
	now += 3 * time.Millisecond
	_, _, err := s.Dequeue(t.Context())
	require.NoError(t, err)
	require.NoError(t, s.Close())
	s.Enqueue(0, qdisc.Meta{Class: 3})

	registry := prometheus.NewPedanticRegistry()
	require.NoError(t, register(t, registry, s, qdiscprom.Config{Name: "shaper", Discipline: q}))
	require.NoError(t, register(t, registry, q, qdiscprom.Config{Name: "bare"}))
	require.NoError(t, register(t, registry, fixed{}, qdiscprom.Config{Name: "plain"}))
	text := scrape(t, registry)
	for _, name := range []string{"shaper", "bare"} {
		for _, series := range []string{
			`qdisc_class_enqueued_bytes_total{class="7",queue=%q} 200`,
			`qdisc_class_enqueued_bytes_total{class="3",queue=%q} 0`,
			`qdisc_class_dropped_packets_total{class="7",queue=%q,verdict="full"} 1`,
			`qdisc_delay_seconds_bucket{queue=%q,le="0.002"} 0`,
			`qdisc_delay_seconds_bucket{queue=%q,le="0.005"} 1`,
			`qdisc_delay_seconds_bucket{queue=%q,le="+Inf"} 1`,
			`qdisc_delay_seconds_sum{queue=%q} 0.003`,
		} {
			assert.Contains(t, text, fmt.Sprintf(series, name)+"\n")
		}
	}
	assert.Contains(t, text, `qdisc_dropped_packets_total{queue="shaper",verdict="closed"} 1`, "totals are the shaper's")
}

// TestSoak scrapes a shaper while goroutines use it, and in the last round close it.
func TestSoak(t *testing.T) {
	const writers, each, scrapes = 4, 1000, 2
	soaktest.CheckGoroutines(t)
	s, q := shaped(t, nil)
	registry := prometheus.NewPedanticRegistry()
	require.NoError(t, register(t, registry, s, qdiscprom.Config{Discipline: q}))
	var reader sync.WaitGroup
	sent := 0
	reader.Go(func() {
		for _, _, err := s.Dequeue(t.Context()); err == nil; _, _, err = s.Dequeue(t.Context()) {
			sent++
		}
	})
	counters := map[string]float64{}
	rounds := soaktest.Length(t)
	growth := soaktest.FlatHeap(t, rounds, func(round int) {
		var all sync.WaitGroup
		for w := range writers {
			all.Go(func() {
				for range each {
					s.Enqueue(0, qdisc.Meta{Class: uint32(3 + w%2*4), Size: 100})
					runtime.Gosched()
				}
				if round == rounds-1 {
					s.Close()
				}
				assert.NoError(t, s.SetRate(qdisc.Rate(w)*qdisc.Gbit))
			})
		}
		for range scrapes {
			assertCountersRise(t, registry, counters)
		}
		all.Wait()
	})
	s.Close()
	reader.Wait()
	assertCountersRise(t, registry, counters)
	total := func(name string) int { return int(counters["qdisc_"+name+"_packets_total default"]) }
	assert.Equal(t, sent, total("dequeued"))
	assert.Equal(t, rounds*writers*each, sent+total("refused"))
	assert.EqualValues(t, sent, q.Histogram().Count)
	t.Logf("%d scrapes beside %d packets; heap +%d bytes", rounds*scrapes, rounds*writers*each, growth)
}

// assertCountersRise compares each counter with its last value, which it then replaces.
func assertCountersRise(t *testing.T, registry *prometheus.Registry, last map[string]float64) {
	t.Helper()
	families, err := registry.Gather()
	require.NoError(t, err)
	for _, family := range families {
		for _, m := range family.GetMetric() {
			series := family.GetName()
			for _, label := range m.GetLabel() {
				series += " " + label.GetValue()
			}
			value := m.GetCounter().GetValue()
			assert.GreaterOrEqual(t, value, last[series], series)
			last[series] = value
		}
	}
}

func TestBadConfig(t *testing.T) {
	registry := prometheus.NewRegistry()
	s, q := shaped(t, nil)
	require.NoError(t, register(t, registry, fixed{}, qdiscprom.Config{Name: "up"}))
	err := register(t, registry, s, qdiscprom.Config{Name: "up", Discipline: q})
	require.ErrorAs(t, err, new(prometheus.AlreadyRegisteredError))

	_, err = qdiscprom.New(nil, qdiscprom.Config{})
	require.ErrorContains(t, err, "nil")
	_, err = qdiscprom.New(s, qdiscprom.Config{Name: "\xff"})
	require.ErrorContains(t, err, "Name")
}

func Example() {
	q, err := fifo.New[string](fifo.Config{})
	if err != nil {
		panic(err)
	}
	collector, err := qdiscprom.New(q, qdiscprom.Config{Name: "uplink"})
	if err != nil {
		panic(err)
	}
	// A program would call prometheus.MustRegister(collector), and serve promhttp.Handler().

	q.Enqueue("hello", qdisc.Meta{Size: 5})
	text, err := testutil.CollectAndFormat(collector, expfmt.TypeTextPlain, "qdisc_backlog_bytes")
	if err != nil {
		panic(err)
	}
	fmt.Printf("%s", text)
	// Output:
	// # HELP qdisc_backlog_bytes Bytes waiting.
	// # TYPE qdisc_backlog_bytes gauge
	// qdisc_backlog_bytes{queue="uplink"} 5
}
