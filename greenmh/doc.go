// Package greenmh is GREEN-MH, which removes TCP's bias against long round trips with one FIFO, by giving each
// flow a share of the buffer. It is from "Achieving Edge-Based Fairness in a Multi-Hop Environment", by Mustafa
// Arisoylu and Wu-chun Feng, which also restates the drop law of the earlier GREEN.
//
// Choose it at a gateway close to the senders, where long transfers with very different round trips compete and
// packets must leave in the order they came. It keeps a standing queue of about half of Limit. Against floods, or
// for equal rates without regard to round trips, choose package faba; for low delay, fqcodel.
//
// A flow whose share is full loses its next packet. What a flow leaves unused, because it is held back by its
// window or by another link, goes to the others. [Mode] selects how shares are sized.
//
// # Round trips and paced senders
//
// Unless Config.RoundTrip knows a flow's round trip, it is estimated from the silence between the flow's bursts: the
// widest gap in each quarter of a second, smoothed. The estimate is too short by the length of a burst.
//
// A paced sender, as in BBR and most of QUIC, has no such silence, and its estimate falls to nearly nothing. Its
// share then depends only on the wait in this queue, so paced flows get equal shares. That is the right fallback:
// a smooth flow's rate through a FIFO is its backlog divided by the wait, whatever its round trip. For the same reason,
// Config.RoundTrip should return 0 for a sender that is known to pace.
//
// # Departures from the paper
//
// Config.Published undoes these three:
//
//   - The shares add up to more as the queue empties, and to less as it fills. The paper's fixed total, 30 packets
//     for the nearest flow and the rest in proportion, leaves the link idle with few flows or a small buffer.
//   - A share is in proportion to the wait in this queue plus the flow's estimated round trip, or half of a supplied
//     one. Shares in proportion to the bare round trip give far flows about twice the rate of near ones.
//   - The wait in this queue is taken out of each gap, so that estimates do not grow with the backlog.
//
// These always hold:
//
//   - The total is scaled down to fit the buffer, and any flow may queue one packet.
//   - Shares are recomputed continuously, for a few flows after every 16 arrivals, and converge on the paper's
//     equations 8 and 9. The paper's two passes over all flows would stall a packet.
//   - A flow that is bottlenecked elsewhere keeps its full share as a ceiling, so that it can grow back.
//   - The paper gives no values for β and Tm. Here a flow counts as bottlenecked in this queue once its peak backlog
//     reaches 0.95 of its share (β). The peak is taken over two intervals of about 4 s (Tm).
//   - GREEN drops at most one packet in four, where its equation can exceed 1, and holds flows to equal shares as
//     well. It trusts an estimate only while there is a standing queue.
package greenmh
