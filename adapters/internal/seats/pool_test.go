package seats

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

// audit checks what must hold between calls, given every request that waits or has a seat.
func (p *Pool) audit(open []*Request) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	var held, waiting, active int
	var weight int64
	var sum tally
	for t := range p.tenants.all {
		held, waiting = held+t.held, waiting+t.waiting()
		if t.held+t.waiting() > 0 {
			active, weight = active+1, weight+int64(t.weight)
		}
		sum = sum.plus(t.tally, 1)
		switch {
		case t.link.list != p.listFor(t) || t.roomPlaces != t.waiting():
			return fmt.Errorf("tenant %+v is misfiled", t)
		case t.waiting() > 0 && holdsMore(t, p.room.largest()):
			return fmt.Errorf("tenant %+v holds more of the room than the largest", t)
		}
	}
	s := p.Stats()
	switch {
	case held+p.free != p.seats || p.free < 0 || held+waiting != len(open):
		return fmt.Errorf("%d are open, but %d are held, %d free and %d waiting", len(open), held, p.free, waiting)
	case waiting != p.waiting || waiting > p.limit || s.Backlog.Packets != uint64(waiting):
		return fmt.Errorf("%d wait, but the pool counts %d and Stats is %+v", waiting, p.waiting, s)
	case active != s.Flows || weight != p.tenants.activeWeight || sum != p.demand.tally:
		return fmt.Errorf("the totals are not those of the tenants: %+v and %+v", p.tenants, p.demand)
	case waiting > 0 && held == 0:
		return fmt.Errorf("%d wait while every seat is free", waiting)
	case p.free > 0 && p.standby[modestSeatless].len > 0:
		return fmt.Errorf("a modest tenant has no seat while %d are free", p.free)
	}
	return nil
}

// play reads a script as arrivals, releases, hang-ups and pauses.
func play(t *testing.T, seats, limit int, script []byte) {
	t.Helper()
	p := New(check.For("test"), seats, limit)
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	var open []*Request
	for step, op := range script {
		arg := int(op / 8)
		switch kind := op % 8; {
		case kind < 3 || len(open) == 0:
			ctx, cancel := context.WithTimeout(t.Context(), time.Duration(1+arg*arg)*time.Second)
			a := Arrival{Tenant: [...]uint64{0, uint64(arg % 4), uint64(step % 40)}[kind%3], Unwatched: arg%7 == 0}
			if arg > 24 {
				a.Weight, a.MaxSeats = 1<<(arg%8*3), arg%3
			}
			open = append(open, p.Enter(ctx, a))
			cancel()
		case kind < 5:
			release(gone, open, arg, step > len(script)/2)
		case kind < 6:
			open[arg%len(open)].giveUp(arg%4 > 0)
		default:
			time.Sleep(time.Duration(arg*arg) * time.Millisecond)
		}
		synctest.Wait()
		open = slices.DeleteFunc(open, func(r *Request) bool { return r.tenant == nil })
		require.NoError(t, p.audit(open), "step %d", step)
	}
	p.Close()
	for _, r := range open {
		r.Release(gone)
	}
	require.NoError(t, p.audit(nil))
}

func release(gone context.Context, open []*Request, arg int, withCost bool) {
	seated := slices.DeleteFunc(slices.Clone(open), (*Request).waiting)
	switch r := seated[arg%len(seated)]; {
	case withCost && arg%3 == 0:
		r.ReleaseCost(1<<(arg*2) - 2)
	case arg%5 == 0:
		r.Release(gone)
	default:
		r.Release(context.Background())
	}
}

func randomScript(seed byte, n int) []byte {
	script := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(script)
	return script
}

func TestInvariants(t *testing.T) {
	longtest.SkipUnderRace(t)
	for i, seats := range []int{1, 2, 3, 8, 16} {
		for _, limit := range []int{1, 6, 60} {
			synctest.Test(t, func(t *testing.T) { play(t, seats, limit, randomScript(byte(i+limit), 3000)) })
		}
	}
}

func FuzzPool(f *testing.F) {
	f.Add(uint8(3), uint8(10), randomScript(0, 300))
	f.Fuzz(func(t *testing.T, seats, limit uint8, script []byte) {
		synctest.Test(t, func(t *testing.T) { play(t, 1+int(seats%20), 1+int(limit%40), script) })
	})
}

func TestScaleFallsAfterALongRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := New(check.For("test"), 4, 0)
		long := p.Enter(t.Context(), Arrival{})
		time.Sleep(100 * 365 * 24 * time.Hour)
		long.Release(t.Context())
		assert.Equal(t, 25, p.scale, "for 200 years: this request, and the estimate of the next")
		for range scaleReviewPeriod {
			p.Enter(t.Context(), Arrival{Tenant: 1}).Release(t.Context())
		}
		assert.Zero(t, p.scale)
		require.NoError(t, p.audit(nil))
	})
}

func TestMemoryIsBounded(t *testing.T) {
	longtest.SkipUnderRace(t)
	p := New(check.For("test"), 4, 0)
	lasting := p.Enter(t.Context(), Arrival{})
	for tenant := range uint64(3 * maxIdleTenants) {
		p.Enter(t.Context(), Arrival{Tenant: (1 + tenant) << 4}).Release(t.Context())
	}
	assert.Len(t, slices.Collect(p.tenants.all), maxIdleTenants+1)
	assert.Same(t, lasting.tenant, p.tenants.find(0), "a tenant with a seat is not forgotten")
	require.NoError(t, p.audit([]*Request{lasting}))
}
