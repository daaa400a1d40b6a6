package tenants

import (
	"fmt"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/algorithm/fair"
	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/storage/flowtable"
)

// Plan is what a tenant is entitled to. The zero value is an equal share with no ceiling.
type Plan struct {
	// Weight sets the tenant's share of a busy link, relative to the other tenants that have traffic waiting. It runs
	// from 1 to 1,000,000, and 0 stands for 1.
	Weight int

	// Max is the tenant's ceiling: the rate that it cannot exceed even on an idle link. 0 is no ceiling.
	Max qdisc.Rate
}

// checked returns p with its default filled in. The prefix goes before a field's name in an error.
func (p Plan) checked(c *check.Config, prefix string) Plan {
	p.Weight = fair.CheckPlan(c, prefix, p.Weight, p.Max)
	return p
}

// packedPlan is a checked Plan in 12 bytes, which with its table's link fill two words.
type packedPlan struct{ weight, maxHigh, maxLow uint32 }

func (p Plan) packed() packedPlan {
	return packedPlan{uint32(p.Weight), uint32(p.Max >> 32), uint32(p.Max)}
}

func (p packedPlan) unpacked() Plan {
	return Plan{Weight: int(p.weight), Max: qdisc.Rate(p.maxHigh)<<32 | qdisc.Rate(p.maxLow)}
}

// SetPlan gives a tenant a plan, or changes the one it has. The plan stays until Remove, and applies from the next
// Enqueue or Dequeue, also to packets that are already waiting; a reader that waits in a shaper is woken. Bytes that
// the tenant still owes to its old ceiling are paid off at the new one.
//
// It fails if a field is out of range, or if MaxTenants other tenants have plans. Any goroutine may call it at any
// time, except from the OnEvict function.
func (q *Queue[T]) SetPlan(class uint32, plan Plan) error {
	c := check.For("tenants")
	if plan = plan.checked(c, ""); c.Err() != nil {
		return c.Err()
	}
	d := &q.dir
	d.mu.Lock()
	id := d.plans.Find(uint64(class))
	if id == flowtable.None {
		if d.plans.Full() {
			d.mu.Unlock()
			return fmt.Errorf("tenants: no room for the plan of class %d: MaxTenants is %d, and as many have plans", class, q.cfg.MaxTenants)
		}
		id = d.plans.Add(uint64(class))
	}
	*d.plans.At(id) = plan.packed()
	d.announceAndUnlock(d.find(class))
	return nil
}

// Remove forgets a tenant's plan, counters and debts. The next Enqueue or Dequeue hands its packets to the OnEvict
// function, with the verdict [qdisc.Shed]; a reader that waits in a shaper is woken to do so. A later packet of the
// same class starts a new tenant. Packets that are in the overflow tenant stay queued, and leave in their turn.
//
// Any goroutine may call it at any time, except from the OnEvict function. An unknown class is ignored.
func (q *Queue[T]) Remove(class uint32) {
	d := &q.dir
	d.mu.Lock()
	if id := d.plans.Find(uint64(class)); id != flowtable.None {
		*d.plans.At(id) = packedPlan{}
		d.plans.Remove(id)
	}
	t := d.find(class)
	if t != nil {
		t.removed = true
	}
	d.announceAndUnlock(t)
}
