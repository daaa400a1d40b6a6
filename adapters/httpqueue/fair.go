package httpqueue

import (
	"net/http"

	"github.com/qdisc/qdisc/adapters/fairsem"
	"github.com/qdisc/qdisc/adapters/internal/seats"
	"github.com/qdisc/qdisc/internal/base/check"
)

// NewFair puts a waiting room in front of inner that shares the seats' time among tenants, however long each
// request runs. It follows the rules of package [fairsem], and needs only Concurrency to be set.
func NewFair(inner http.Handler, cfg Config) (*Handler, error) {
	c := check.For("httpqueue")
	h, concurrency := newHandler(c, inner, cfg)
	if cfg.Class != nil {
		c.Failf("Class is set, but NewFair has no classes; set Plan to give tenants weights")
	}
	h.queue = fairQueue{seats.New(c, concurrency, cfg.Limit), cfg.Plan}
	if err := c.Err(); err != nil {
		return nil, err
	}
	return h, nil
}

// fairQueue is the queue behind [NewFair].
type fairQueue struct {
	*seats.Pool
	plan func(*http.Request) fairsem.Plan // or nil
}

func (q fairQueue) enter(r *http.Request, tenant uint64) claim {
	var plan fairsem.Plan
	if q.plan != nil {
		plan = q.plan(r)
	}
	return q.Enter(r.Context(), seats.Arrival{
		Tenant: tenant, Weight: plan.Weight, MaxSeats: plan.MaxSeats,
		Unwatched: bodyPending(r) && !canReadAhead(r),
	})
}
