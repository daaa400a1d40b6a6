package tenants

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/storage/flowtable"
)

// directory is what the queue's goroutine shares with those that set plans and read counters.
//
// Only the queue's goroutine adds and deletes tenants. It does so under mu, and so may look them up without it.
// Other goroutines write to plans, and list the tenants that this affects in changed. The packet path thus takes
// the lock only for a new tenant or a changed one.
type directory struct {
	pending atomic.Bool // changed is not empty
	tenants flowtable.Table[tenant]

	mu      sync.Mutex
	plans   flowtable.Table[packedPlan] // a free entry has no weight
	changed []flowtable.ID
	listed  []bool // by ID: whether it is in changed
	wake    func()

	spare []flowtable.ID // a second buffer that is swapped with changed; for the queue's goroutine
}

func (d *directory) init(size int, mixer random.Mixer) {
	d.tenants, d.plans = flowtable.New[tenant](size, mixer), flowtable.New[packedPlan](size, mixer)
	d.changed, d.spare = make([]flowtable.ID, 0, size), make([]flowtable.ID, 0, size)
	d.listed = make([]bool, size+1)
}

// find returns a class's tenant, or nil.
func (d *directory) find(class uint32) *tenant {
	if id := d.tenants.Find(uint64(class)); id != flowtable.None {
		return d.tenants.At(id)
	}
	return nil
}

// planOf returns a class's own plan, if it has one. The caller holds mu.
func (d *directory) planOf(class uint64) (Plan, bool) {
	if id := d.plans.Find(class); id != flowtable.None {
		return d.plans.At(id).unpacked(), true
	}
	return Plan{}, false
}

// announceAndUnlock releases mu, and tells the queue's goroutine that t has changed, unless t is nil.
func (d *directory) announceAndUnlock(t *tenant) {
	var wake func()
	if t != nil && !d.listed[t.id] {
		d.listed[t.id], d.changed, wake = true, append(d.changed, t.id), d.wake
		d.pending.Store(true)
	}
	d.mu.Unlock()
	if wake != nil {
		wake()
	}
}

// applyChanges carries out the calls of SetPlan and Remove so far.
func (q *Queue[T]) applyChanges(now time.Duration) {
	d := &q.dir
	d.mu.Lock()
	d.changed, d.spare = d.spare[:0], d.changed
	d.pending.Store(false)
	d.mu.Unlock()
	for _, id := range d.spare {
		t := d.tenants.At(id)
		d.mu.Lock()
		d.listed[id] = false
		plan, planned := d.planOf(d.tenants.Flow(id))
		removed := t.removed
		d.mu.Unlock() // the OnEvict function never runs under the lock
		switch {
		case t.serial == 0: // listed again while it was being removed
		case removed:
			q.shed(t, now)
			d.mu.Lock()
			q.delete(t)
			d.mu.Unlock()
		case planned:
			q.moveToList(t, noList)
			q.sched.SetPlan(&t.turn, plan.Weight, plan.Max, now)
			q.pool.changed(t)
		}
	}
}
