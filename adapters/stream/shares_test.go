package stream_test

import (
	"context"
	"fmt"
	"io"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/stream"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
	"github.com/qdisc/qdisc/tenants"
)

const (
	kbit = qdisc.Kbit
	mbit = qdisc.Mbit
	gbit = qdisc.Gbit
)

func TestUsersShareByWeightAndCeiling(t *testing.T) {
	longtest.SkipUnderRace(t)
	type load struct {
		conns, size int
		plan        tenants.Plan
		want        qdisc.Rate
	}
	for _, tc := range []struct {
		name  string
		rate  qdisc.Rate
		span  time.Duration
		loads []load
	}{
		{"connections", 20 * mbit, 2 * time.Second, []load{
			{20, 2000, tenants.Plan{}, 5 * mbit}, {1, 8000, tenants.Plan{}, 5 * mbit},
			{1, 1400, tenants.Plan{}, 5 * mbit}, {2, 4096, tenants.Plan{}, 5 * mbit},
		}},
		{"write sizes", 6 * mbit, 3 * time.Second, []load{
			{8, 3000, tenants.Plan{}, 2 * mbit}, {1, 64, tenants.Plan{}, 2 * mbit}, {1, 300, tenants.Plan{}, 2 * mbit},
		}},
		{"a heavy weight on one connection", 100 * mbit, 2 * time.Second, []load{
			{30, 4096, tenants.Plan{}, 10 * mbit}, {1, 1000, tenants.Plan{Weight: 9}, 90 * mbit},
		}},
		{"weights on single connections", 700 * mbit, 3 * time.Second, []load{
			{1, 65536, tenants.Plan{}, 100 * mbit}, {1, 100_000, tenants.Plan{Weight: 2}, 200 * mbit},
			{1, 32768, tenants.Plan{Weight: 4}, 400 * mbit},
		}},
		{"large weights", 4 * mbit, 6 * time.Second, []load{
			{5, 2000, tenants.Plan{Weight: 250_000}, mbit}, {1, 500, tenants.Plan{Weight: 750_000}, 3 * mbit},
		}},
		{"what a ceiling leaves", 10 * mbit, 3 * time.Second, []load{
			{10, 1000, tenants.Plan{Weight: 5, Max: mbit}, mbit}, {1, 5000, tenants.Plan{Max: 8 * mbit}, 3 * mbit},
			{3, 5000, tenants.Plan{Weight: 2}, 6 * mbit},
		}},
		{"a slow link", 128 * kbit, 30 * time.Second, []load{
			{6, 500, tenants.Plan{}, 64 * kbit}, {1, 50, tenants.Plan{}, 64 * kbit},
		}},
	} {
		for name, by := range ways {
			for _, late := range []bool{false, true} {
				if !late && name != "Writer" {
					continue
				}
				t.Run(fmt.Sprintf("%s/%s/late=%t", tc.name, name, late), func(t *testing.T) {
					run(t, stream.Config{Rate: tc.rate}, func(t *testing.T, b *bench) {
						if late {
							b.lateTimer()
						}
						var meters []*meter
						var want []qdisc.Rate
						for i, l := range tc.loads {
							require.NoError(t, b.SetPlan(strconv.Itoa(i), l.plan))
							meters, want = append(meters, b.flood(by, strconv.Itoa(i), l.conns, l.size)), append(want, l.want)
						}
						time.Sleep(tc.span / 4)
						assert.InEpsilonSlice(t, bits(want...), rates(tc.span, meters...), 0.02)
					})
				})
			}
		}
	}
}

func TestCeilingsHold(t *testing.T) {
	for _, ceiling := range []qdisc.Rate{kbit, 64 * kbit, 777 * kbit, 30 * mbit, gbit, 10 * gbit} {
		for _, conns := range []int{1, 9} {
			t.Run(fmt.Sprintf("%v/%d", ceiling, conns), func(t *testing.T) {
				run(t, stream.Config{Default: tenants.Plan{Max: ceiling}}, func(t *testing.T, b *bench) {
					b.lateTimer()
					span := max(2*time.Second, time.Duration(640*kbit/ceiling)*time.Second)
					m := b.flood(byWriter, "alice", conns, 1<<20)
					assert.InEpsilonSlice(t, bits(ceiling), rates(span, m), 0.01)
				})
			})
		}
	}
}

func TestConnectionsShareTheirUsersPart(t *testing.T) {
	for name, cfg := range map[string]stream.Config{
		"share":   {Rate: 12 * mbit},
		"ceiling": {Default: tenants.Plan{Max: 6 * mbit}},
	} {
		for _, late := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s/late=%t", name, late), func(t *testing.T) {
				run(t, cfg, func(t *testing.T, b *bench) {
					if late {
						b.lateTimer()
					}
					b.flood(byWriter, "bob", 1, 32<<10)
					var meters []*meter
					for _, size := range []int{100, 2000, 1 << 20} {
						meters = append(meters, b.flood(byWriter, "alice", 1, size))
					}
					time.Sleep(time.Second)
					assert.InEpsilonSlice(t, bits(2*mbit, 2*mbit, 2*mbit), rates(3*time.Second, meters...), 0.05)
				})
			})
		}
	}
}

func TestALightUserGetsAllItAsks(t *testing.T) {
	run(t, stream.Config{Rate: 10 * mbit}, func(t *testing.T, b *bench) {
		bulk, light := b.flood(byWriter, "bulk", 10, 32<<10), new(meter)
		b.senders.Go(func() {
			w, ticker := b.Writer(light, "light"), time.NewTicker(20*time.Millisecond)
			for range ticker.C {
				if _, err := w.Write(make([]byte, 5000)); err != nil {
					return
				}
			}
		})
		time.Sleep(time.Second)
		assert.InEpsilonSlice(t, bits(8*mbit, 2*mbit), rates(2*time.Second, bulk, light), 0.01)
	})
}

func TestAPingDoesNotWait(t *testing.T) {
	longtest.SkipUnderRace(t)
	for name, cfg := range map[string]stream.Config{
		"link":         {Rate: 20 * mbit},
		"slow link":    {Rate: 2 * mbit},
		"slow ceiling": {Rate: 20 * mbit, Default: tenants.Plan{Max: 64 * kbit}},
	} {
		for wayName, by := range ways {
			t.Run(name+"/"+wayName, func(t *testing.T) {
				run(t, cfg, func(t *testing.T, b *bench) {
					b.flood(by, "heavy", 30, 32<<10)
					b.flood(by, "small writes", 2, 40)
					for i := range 10 {
						b.flood(by, strconv.Itoa(i), 1, 32<<10)
					}
					time.Sleep(time.Second)
					for _, user := range []string{"heavy", "quiet"} {
						ping := by(b.Link, user, new(meter))
						for range 5 {
							time.Sleep(303 * time.Millisecond)
							start := time.Now()
							_, err := ping(make([]byte, 16))
							require.NoError(t, err)
							assert.Zero(t, time.Since(start), user)
						}
					}
				})
			})
		}
	}
}

func TestALargeWriteLeavesSmoothly(t *testing.T) {
	for _, rate := range []qdisc.Rate{64 * kbit, 5 * mbit, gbit} {
		for name, cfg := range map[string]stream.Config{"link": {Rate: rate}, "ceiling": {Default: tenants.Plan{Max: rate}}} {
			t.Run(fmt.Sprint(name, rate), func(t *testing.T) {
				run(t, cfg, func(t *testing.T, b *bench) {
					// Light use beforehand must not save up a burst.
					for range 20 {
						require.NoError(t, b.WaitN(t.Context(), "alice", 1))
						time.Sleep(20 * time.Millisecond)
					}
					tolerance := max(float64(rate)/8*0.005, 250)
					start, sent := time.Now(), 0
					w := b.Writer(writerFunc(func(p []byte) (int, error) {
						due := time.Since(start).Seconds() * float64(rate) / 8
						assert.InDelta(t, due, sent, tolerance)
						assert.LessOrEqual(t, float64(len(p)), tolerance)
						sent += len(p)
						return len(p), nil
					}), "alice")
					_, err := w.Write(make([]byte, rate/8/4))
					require.NoError(t, err)
				})
			})
		}
	}
}

func TestAStalledPeerUsesNoShare(t *testing.T) {
	run(t, stream.Config{Rate: 10 * mbit}, func(t *testing.T, b *bench) {
		for range 50 {
			peer, stalled := io.Pipe()
			defer peer.Close()
			b.senders.Go(func() { _, _ = b.Writer(stalled, "alice").Write(make([]byte, 1<<20)) })
		}
		bob := b.flood(byWriter, "bob", 1, 32<<10)
		time.Sleep(200 * time.Millisecond)
		assert.InEpsilonSlice(t, bits(10*mbit), rates(time.Second, bob), 0.01)

		alice := b.flood(byWriter, "alice", 1, 32<<10)
		assert.InEpsilonSlice(t, bits(5*mbit, 5*mbit), rates(time.Second, alice, bob), 0.01)
	})
}

func TestUseOfAnIdleLinkIsNotHeldAgainstAUser(t *testing.T) {
	run(t, stream.Config{Rate: 10 * mbit}, func(t *testing.T, b *bench) {
		require.NoError(t, b.WaitN(t.Context(), "bob", 100_000))
		alice := b.flood(byWriter, "alice", 1, 32<<10)
		time.Sleep(2 * time.Second)
		bob := b.flood(byWriter, "bob", 1, 32<<10)
		assert.InEpsilonSlice(t, bits(5*mbit, 5*mbit), rates(200*time.Millisecond, alice, bob), 0.05)
	})
}

func TestLongLightUseSavesUpLittle(t *testing.T) {
	run(t, stream.Config{Rate: 20 * mbit}, func(t *testing.T, b *bench) {
		for i := range 9 {
			b.flood(byWriter, strconv.Itoa(i), 1, 32<<10)
		}
		for range 100 {
			time.Sleep(50 * time.Millisecond)
			require.NoError(t, b.WaitN(t.Context(), "alice", 3000))
		}
		alice := b.flood(byWriter, "alice", 1, 32<<10)
		assert.InEpsilonSlice(t, bits(2*mbit), rates(time.Second, alice), 0.25)
	})
}

func TestNewcomersStarveNobody(t *testing.T) {
	for name, userOf := range map[string]func(int) string{
		"users":       strconv.Itoa,
		"connections": func(int) string { return "alice" },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, stream.Config{Rate: 10 * mbit}, func(t *testing.T, b *bench) {
				alice := b.flood(byWriter, "alice", 1, 32<<10)
				for first := range 3 {
					b.senders.Go(func() {
						for i := first; b.WaitN(context.Background(), userOf(i), 500) == nil; i += 3 {
							continue
						}
					})
				}
				time.Sleep(time.Second)
				assert.Greater(t, rates(time.Second, alice)[0], float64(mbit), "a fair share is 2.5 Mbit/s")
			})
		})
	}
}

func TestChangesTakeEffectAtOnce(t *testing.T) {
	steps := []qdisc.Rate{gbit, 128 * kbit, 50 * mbit, 8, 2 * mbit}
	span := func(rate qdisc.Rate) time.Duration { return time.Duration(min(40*mbit/rate+1, 4)) * time.Second }
	t.Run("rate", func(t *testing.T) {
		run(t, stream.Config{Rate: 2 * gbit}, func(t *testing.T, b *bench) {
			meters := []*meter{b.flood(byWriter, "alice", 1, 1<<20), b.flood(byWriter, "alice", 1, 1<<20), b.flood(byWriter, "bob", 1, 1<<20)}
			for _, rate := range steps {
				require.NoError(t, b.SetRate(rate))
				time.Sleep(200 * time.Millisecond)
				if got := rates(span(rate), meters...); rate > 8 {
					assert.InEpsilonSlice(t, bits(rate/4, rate/4, rate/2), got, 0.1, rate)
				}
			}
		})
	})
	t.Run("ceiling", func(t *testing.T) {
		run(t, stream.Config{Rate: 2 * gbit}, func(t *testing.T, b *bench) {
			meters := []*meter{b.flood(byWriter, "alice", 1, 1<<20), b.flood(byWriter, "alice", 1, 1<<20)}
			for _, rate := range steps {
				require.NoError(t, b.SetPlan("alice", tenants.Plan{Max: rate}))
				time.Sleep(200 * time.Millisecond)
				if got := rates(span(rate), meters...); rate > 8 {
					assert.InEpsilonSlice(t, bits(rate/2, rate/2), got, 0.1, rate)
				}
			}
		})
	})
	t.Run("weight", func(t *testing.T) {
		run(t, stream.Config{Rate: 8 * mbit}, func(t *testing.T, b *bench) {
			alice, bob := b.flood(byWriter, "alice", 1, 1<<20), b.flood(byWriter, "bob", 4, 1<<20)
			time.Sleep(time.Second)
			require.NoError(t, b.SetPlan("alice", tenants.Plan{Weight: 3}))
			assert.InEpsilonSlice(t, bits(6*mbit, 2*mbit), rates(time.Second, alice, bob), 0.02)
			b.RemovePlan("alice")
			assert.InEpsilonSlice(t, bits(4*mbit, 4*mbit), rates(time.Second, alice, bob), 0.02)
		})
	})
	t.Run("a lifted ceiling", func(t *testing.T) {
		run(t, stream.Config{Rate: 8 * mbit}, func(t *testing.T, b *bench) {
			require.NoError(t, b.SetPlan("alice", tenants.Plan{Max: 500 * kbit}))
			alice, bob := b.flood(byWriter, "alice", 1, 1<<20), b.flood(byWriter, "bob", 4, 1<<20)
			time.Sleep(time.Second)
			b.RemovePlan("alice")
			assert.InEpsilonSlice(t, bits(4*mbit, 4*mbit), rates(200*time.Millisecond, alice, bob), 0.03)
		})
	})
	t.Run("no limit", func(t *testing.T) {
		run(t, stream.Config{Rate: 8}, func(t *testing.T, b *bench) {
			start := time.Now()
			time.AfterFunc(time.Second, func() { assert.NoError(t, b.SetRate(0)) })
			require.NoError(t, b.WaitN(t.Context(), "alice", 1<<30))
			assert.Equal(t, time.Second, time.Since(start))
		})
	})
}

func TestSettingTheSamePlanAgainGivesNothing(t *testing.T) {
	plan := tenants.Plan{Max: 100 * kbit}
	run(t, stream.Config{Rate: mbit, Default: plan}, func(t *testing.T, b *bench) {
		m := b.flood(byWriter, "alice", 2, 1000)
		b.senders.Go(func() {
			for range 1000 {
				assert.NoError(t, b.SetPlan("alice", plan))
				assert.NoError(t, b.SetRate(mbit))
				time.Sleep(5 * time.Millisecond)
				b.RemovePlan("alice")
			}
		})
		assert.InEpsilonSlice(t, bits(plan.Max), rates(5*time.Second, m), 0.01)
	})
}
