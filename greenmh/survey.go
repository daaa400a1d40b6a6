package greenmh

import (
	"github.com/qdisc/qdisc/internal/storage/flowtable"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

const (
	// Every surveyEvery arrivals, the survey looks at the next surveyFlows flows, among surveyEntries entries
	// of the table at most.
	surveyEvery, surveyFlows, surveyEntries = 16, 4, 32

	// A flow with nothing queued is forgotten after a silence.
	silence, newcomerSilence = 4 * second, second
)

// survey scans the flows in a cycle, a few at a time. Each cycle is one pass of the paper's allocation.
type survey struct {
	countdown int
	places    int          // left for flows to be remembered
	cursor    flowtable.ID // the entry visited last
	end       flowtable.ID // no higher entry is in use
	tally     tally

	// What the last pass found.
	flows   int     // N: the established flows
	typical float32 // the mean of the round trips that are known, with busy flows counting most
}

// tally is what a pass adds up.
type tally struct {
	demand              demand
	highest             flowtable.ID
	flows               int
	known, knownSeconds float64
}

// due counts an arrival, and reports whether the survey is to go on.
func (s *survey) due() bool {
	s.countdown--
	return s.countdown < 0
}

// promote has a flow remembered for longer, unless MaxFlows flows are remembered already. No flow is evicted for it,
// so short-lived flows cannot wipe out the others' estimates.
func (s *survey) promote(r *record, to standing) {
	if r.standing == visitor {
		if s.places == 0 {
			return
		}
		s.places--
	}
	r.standing = to
}

func (q *Queue[T]) addFlow(number uint64, now stamp) flowtable.ID {
	s, id := &q.survey, q.buf.Flows.Add(number)
	q.buf.SetFlows(q.buf.Flows.Len())
	s.end, s.tally.highest = max(s.end, id), max(s.tally.highest, id)
	r := &q.buf.Flows.At(id).State
	r.roundTrip, r.standing, r.last, r.began = s.typical, visitor, now, now
	s.promote(r, newcomer)
	if q.roundTrips != nil {
		r.supply(q.roundTrips(number))
	}
	return id
}

func (q *Queue[T]) removeFlow(id flowtable.ID) {
	r := &q.buf.Flows.At(id).State
	if r.standing != visitor {
		q.survey.places++
	}
	r.standing = vacant
	q.buf.Flows.Remove(id)
	q.buf.SetFlows(q.buf.Flows.Len())
}

// resumeSurvey takes the survey a few flows further. The clock has just been read.
func (q *Queue[T]) resumeSurvey() {
	s, now := &q.survey, q.clock.Last()
	s.countdown, q.shares.room = surveyEvery-1, q.buf.Room()
	q.wait.start(now, q.buf.Len())
	for entries, flows := 0, 0; entries < surveyEntries && flows < surveyFlows && s.cursor < s.end; entries++ {
		s.cursor++
		if f := q.buf.Flows.At(s.cursor); f.State.standing != vacant {
			q.visit(s.cursor, f, stampOf(now))
			flows++
		}
	}
	if s.cursor == s.end {
		q.endPass()
	}
}

func (q *Queue[T]) visit(id flowtable.ID, f *flow, now stamp) {
	r, t := &f.State, &q.survey.tally
	if silent := now - r.last; f.Packets == 0 && (silent >= silence || r.standing == newcomer && silent >= newcomerSilence) {
		q.removeFlow(id)
		return
	}
	t.highest = max(t.highest, id)
	if r.standing == established {
		t.flows++
	} else if f.Packets == 0 {
		return // most flows end in their first round, and claim nothing
	}
	peak := r.peak()
	t.demand.add(q.shares.weight(r), peak)
	if r.source != guessed {
		t.known += peak
		t.knownSeconds += peak * float64(r.roundTrip)
	}
}

func (q *Queue[T]) endPass() {
	s, packet := &q.survey, 1.0
	if q.buf.ByteMode() {
		packet = max(q.backlog()/float64(max(q.buf.Len(), 1)), ledger.MinCost)
	}
	q.shares.allocate(s.tally.demand, packet, q.wait.seconds)
	if s.tally.known > 0 {
		s.typical = float32(s.tally.knownSeconds / s.tally.known)
	}
	s.cursor, s.end, s.flows, s.tally = 0, s.tally.highest, s.tally.flows, tally{}
}
