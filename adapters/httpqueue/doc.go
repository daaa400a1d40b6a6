// Package httpqueue is net/http middleware that limits how many requests run at once, and shares that capacity
// fairly among tenants. A running request is said to hold a seat. The others wait in a waiting room.
//
// Choose it for a server or a proxy that one tenant must not be able to take from the others. A rate limit
// has to be guessed in advance; here a tenant may use nearly all the capacity that nobody else wants.
//
// Start with [NewFair], which shares the seats' time, and call [ConfigureServer] on the server. [New] takes a queue
// discipline for the waiting room, and shares the number of requests.
//
// A request that is shed, which means refused, gets a Retry-After header and one of two statuses: 429 if its tenant is
// over its share ([qdisc.OverShare]), and 503 otherwise. A request that is canceled, or that has waited for
// [Config.MaxWait], frees its place at once.
//
// # Long-lived requests
//
// A request holds its seat until the handler returns. An HTTP/1 upgrade or CONNECT, such as a WebSocket, frees it
// earlier: when the handler hijacks the connection. Route other endless requests, such as server-sent events and
// tunnels over HTTP/2, around the queue.
//
// # Request bodies
//
// Over HTTP/1, net/http learns that a client has hung up only once the request's body has been read. If
// Content-Length is at most 64 KiB, the body of a request that has a place is therefore read while it waits. With a
// longer or chunked body, or Expect: 100-continue, a client that hangs up keeps its place until its turn or MaxWait.
//
// # The server's timeouts
//
// Waiting does not use up [http.Server.WriteTimeout]: it starts again when the wait ends. So does
// [http.Server.ReadTimeout] over HTTP/2. This replaces any deadline that outer middleware has set, so set
// per-request deadlines in the inner handler.
//
// Where a timeout cannot be restarted, a request is shed once it has waited for half of it. That applies to an
// HTTP/1 body that is not read while it waits, and under middleware whose ResponseWriter has no Unwrap method.
//
// # Giving up under a discipline
//
// This section applies only to [New]. A discipline cannot remove an item from the middle of its queue, so it holds a
// [Ticket] for each waiting request and not the request itself. When a request gives up, the discipline is asked to
// Drop a ticket of its choice. If it picks another tenant's, that tenant's request goes on waiting, and uses the
// ticket of the request that gave up. As a result:
//
//   - The discipline always holds as many tickets as there are requests waiting, and its Limit is the size of
//     the waiting room.
//   - Under a FIFO discipline, requests run exactly in order of arrival. Under a round-robin one, a tenant whose
//     requests all stay loses no turn.
//   - Giving up gains nothing. The request still counts against its tenant's share, wherever the discipline measures
//     what a flow has sent.
package httpqueue
