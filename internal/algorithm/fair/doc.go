// Package fair is the scheduler under package tenants, adapters/stream and httpqueue.NewFair: weighted turns
// among tenants, each up to a rate ceiling, and then among each tenant's flows.
//
// [Turns] is one level of weighted turns. [Scheduler] is a Turns whose members also have a [Ceiling]. They hold no
// items, take no lock and read no clock. The caller embeds a [Node] or a [Tenant] in its own record, adds it while
// it has work waiting, asks whose turn it is, and charges for the work in a separate call. Every operation takes
// amortized constant time.
package fair
