// Package seats is the fair semaphore behind package fairsem and httpqueue.NewFair.
//
// A [Pool] has a fixed number of seats and a bounded waiting room. Four rules, each in a file of its own, decide
// what becomes of a request:
//
//   - account.go: tenants take turns in order of the seat time that they have used, on package fair's scheduler.
//   - reserve.go: a tenant that holds seats leaves some free for others, since no request can be preempted.
//   - patience.go: newer requests go ahead of one whose client would probably hang up before the answer.
//   - room.go: when the waiting room is full, a request of the tenant that holds most of it is refused.
//
// dispatch.go combines the first three to choose who gets a free seat. scale.go converts costs to the scheduler's units.
//
// A tenant is modest while it asks for no more than its share of the seats, and busy otherwise.
package seats
