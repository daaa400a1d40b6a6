package greenmh

import (
	"github.com/qdisc/qdisc/internal/storage/flowtable"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

const (
	// Every scanEvery arrivals, the scan visits the next scanFlows flows. It stops early after scanEntries
	// entries of the table.
	scanEvery, scanFlows, scanEntries = 16, 4, 32

	// A flow with nothing queued is forgotten once it has sent nothing for this long.
	idleTimeout, provisionalTimeout = 4 * second, second
)

// scanner visits the flows in a cycle, a few at a time. Each cycle is one pass of the paper's allocation.
type scanner struct {
	countdown   int
	freeRecords int          // how many more flows may be remembered
	cursor      flowtable.ID // the entry visited last
	end         flowtable.ID // no higher entry is in use
	passTotals  passTotals

	// What the last pass found.
	flows         int     // N: the established flows
	meanRoundTrip float32 // the mean of the round trips that are known, with busy flows counting most
}

// passTotals is what a pass adds up.
type passTotals struct {
	demand              demand
	highest             flowtable.ID
	flows               int
	known, knownSeconds float64
}

// due counts an arrival, and reports whether it is time for the next step of the scan.
func (s *scanner) due() bool {
	s.countdown--
	return s.countdown < 0
}

// promote lengthens a flow's retention, unless MaxFlows flows are remembered already. No flow is evicted for it,
// so short-lived flows cannot wipe out the others' estimates.
func (s *scanner) promote(r *record, to retention) {
	if r.retention == untracked {
		if s.freeRecords == 0 {
			return
		}
		s.freeRecords--
	}
	r.retention = to
}

func (q *Queue[T]) addFlow(number uint64, now stamp) flowtable.ID {
	s, id := &q.scanner, q.buf.Flows.Add(number)
	q.buf.SetFlows(q.buf.Flows.Len())
	s.end, s.passTotals.highest = max(s.end, id), max(s.passTotals.highest, id)
	r := &q.buf.Flows.At(id).State
	r.roundTrip, r.retention, r.last, r.began = s.meanRoundTrip, untracked, now, now
	s.promote(r, provisional)
	if q.roundTrips != nil {
		r.supply(q.roundTrips(number))
	}
	return id
}

func (q *Queue[T]) removeFlow(id flowtable.ID) {
	r := &q.buf.Flows.At(id).State
	if r.retention != untracked {
		q.scanner.freeRecords++
	}
	r.retention = unused
	q.buf.Flows.Remove(id)
	q.buf.SetFlows(q.buf.Flows.Len())
}

// resumeScan takes the scan a few flows further. The clock has just been read.
func (q *Queue[T]) resumeScan() {
	s, now := &q.scanner, q.clock.Last()
	s.countdown, q.shares.room = scanEvery-1, q.buf.Room()
	q.wait.start(now, q.buf.Len())
	for entries, flows := 0, 0; entries < scanEntries && flows < scanFlows && s.cursor < s.end; entries++ {
		s.cursor++
		if f := q.buf.Flows.At(s.cursor); f.State.retention != unused {
			q.visit(s.cursor, f, stampOf(now))
			flows++
		}
	}
	if s.cursor == s.end {
		q.endPass()
	}
}

func (q *Queue[T]) visit(id flowtable.ID, f *flow, now stamp) {
	r, t := &f.State, &q.scanner.passTotals
	if silent := now - r.last; f.Packets == 0 && (silent >= idleTimeout || r.retention == provisional && silent >= provisionalTimeout) {
		q.removeFlow(id)
		return
	}
	t.highest = max(t.highest, id)
	if r.retention == established {
		t.flows++
	} else if f.Packets == 0 {
		return // most flows end in their first sample period, and need no share
	}
	peak := r.peak()
	t.demand.add(q.shares.weight(r), peak)
	if r.source != guessed {
		t.known += peak
		t.knownSeconds += peak * float64(r.roundTrip)
	}
}

func (q *Queue[T]) endPass() {
	s, packet := &q.scanner, 1.0
	if q.buf.ByteMode() {
		packet = max(q.backlog()/float64(max(q.buf.Len(), 1)), ledger.MinCost)
	}
	q.shares.allocate(s.passTotals.demand, packet, q.wait.seconds)
	if s.passTotals.known > 0 {
		s.meanRoundTrip = float32(s.passTotals.knownSeconds / s.passTotals.known)
	}
	s.cursor, s.end, s.flows, s.passTotals = 0, s.passTotals.highest, s.passTotals.flows, passTotals{}
}
