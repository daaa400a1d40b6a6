package tenants

import "github.com/qdisc/qdisc"

// Plan is what a tenant is entitled to. The zero value is an equal share with no ceiling.
type Plan struct {
	// Weight sets the tenant's share of a busy link, relative to the other tenants that have traffic waiting. It runs
	// from 1 to 1,000,000, and 0 stands for 1.
	Weight int

	// Max is the tenant's ceiling: the rate that it cannot exceed even on an idle link. 0 is no ceiling.
	Max qdisc.Rate
}
