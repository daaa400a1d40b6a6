package greenmh

import (
	"fmt"
	"math"

	"github.com/qdisc/qdisc/internal/storage/flowtable"
)

// Audit checks that the scan can reach every flow, that the counts of flows and packets add up, and that shares are
// numbers.
func (q *Queue[T]) Audit(maxFlows int) error {
	var flows, packets, remembered int
	for id := flowtable.ID(1); id <= q.scanner.end; id++ {
		f := q.buf.Flows.At(id)
		if f.State.retention == unused {
			continue
		}
		flows, packets = flows+1, packets+int(f.Packets)
		if f.State.retention != untracked {
			remembered++
		} else if f.Packets == 0 {
			return fmt.Errorf("entry %d is kept though it is not remembered and has no packets", id)
		}
		if share := q.shares.of(&f.State, q.backlog()); !(share >= 0) || math.IsInf(share, 0) {
			return fmt.Errorf("entry %d has a share of %v", id, share)
		}
	}
	if maxFlows == 0 {
		maxFlows = q.buf.Limit()
	}
	if flows != q.buf.Flows.Len() || packets != q.Len() || remembered+q.scanner.freeRecords != maxFlows {
		return fmt.Errorf("the scan reaches %d of %d flows, %d of %d packets and %d of %d records",
			flows, q.buf.Flows.Len(), packets, q.Len(), remembered+q.scanner.freeRecords, maxFlows)
	}
	return nil
}
