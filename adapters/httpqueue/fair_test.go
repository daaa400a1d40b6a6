package httpqueue_test

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/qdisc/qdisc/adapters/fairsem"
	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

var peers = flag.Bool("peers", false, "also run each scenario through a semaphore and through a cap for each tenant")

const sec = time.Second

// compare runs a scenario through NewFair, logs a figure for it and for the peers, and returns its outcomes.
func compare(t *testing.T, s scenario, figure func([]outcome) string) []outcome {
	t.Helper()
	outcomes := s.run(t, fairLimiter)
	line := "fair: " + figure(outcomes)
	if *peers {
		line += " | semaphore: " + figure(s.run(t, capped(1))) + " | cap of half: " + figure(s.run(t, capped(2)))
	}
	t.Log(line)
	return outcomes
}

func slow(length, longest time.Duration) group {
	return group{clients: 32, length: length, longest: longest}
}

var four = group{tenants: 4, rate: 80, length: 10 * ms}

func (s scenario) modestFigures(o []outcome) string {
	return fmt.Sprintf("%.1f%% succeed, p95 %.2f, slow has %.0f%%", 100*o[1].success(), o[1].p95(), 100*s.part(o[0].seatTime))
}

func TestFairModestBesideSlow(t *testing.T) {
	longtest.SkipUnderRace(t)
	for name, s := range map[string]scenario{
		"8 seats, 0.5 s":        {8, 0, 30 * sec, []group{slow(500*ms, 0), four}},
		"8 seats, 0.5 to 30 s":  {8, 0, 120 * sec, []group{slow(500*ms, 30*sec), four}},
		"8 seats, 30 s":         {8, 30 * sec, 90 * sec, []group{slow(30*sec, 0), four}},
		"8 seats, 30 s, later":  {8, 0, 70 * sec, []group{{clients: 32, length: 30 * sec, start: sec}, four}},
		"16 seats, 30 s":        {16, 0, 70 * sec, []group{slow(30*sec, 0), four}},
		"16 seats, 1 a second":  {16, 0, 120 * sec, []group{{clients: 20, length: 30 * sec}, {rate: 1, length: 100 * ms}}},
		"one tenant of 3 seats": {16, 10 * sec, 60 * sec, []group{slow(5*sec, 0), {rate: 30, length: 100 * ms}}},
		"modest of 2 s":         {16, 30 * sec, 300 * sec, []group{slow(20*sec, 30*sec), {tenants: 2, rate: 1, length: 2 * sec}}},
		"one-off clients":       {32, 5 * sec, 30 * sec, []group{{clients: 100, length: 5 * sec}, {tenants: oneOff, rate: 150, length: 20 * ms, longest: 60 * ms}}},
		"three slow tenants":    {16, 10 * sec, 70 * sec, []group{{tenants: 3, clients: 20, length: 500 * ms, longest: 30 * sec}, four}},
		"slow has the weight":   {8, 30 * sec, 90 * sec, []group{{clients: 32, length: 10 * sec, plan: fairsem.Plan{Weight: 4}}, four}},
	} {
		t.Run(name, func(t *testing.T) {
			modest := compare(t, s, s.modestFigures)[1]
			assert.GreaterOrEqual(t, modest.success(), 0.995)
			assert.Less(t, modest.p95(), 3.0)
		})
	}
}

// In these the reserve is too small, for a time or for good. Modest tenants are served, but wait longer.
func TestFairModestAtTheLimits(t *testing.T) {
	longtest.SkipUnderRace(t)
	for name, s := range map[string]scenario{
		"more slow than seats": {8, 30 * sec, 80 * sec, []group{{tenants: 10, clients: 8, length: 2 * sec, longest: 8 * sec}, four}},
		"modest need most":     {16, 10 * sec, 40 * sec, []group{slow(5*sec, 0), {tenants: 20, rate: 100, length: 100 * ms}}},
		"slow came first":      {8, 0, 30 * sec, []group{slow(30*sec, 0), {tenants: 4, rate: 80, length: 10 * ms, start: ms}}},
	} {
		t.Run(name, func(t *testing.T) {
			modest := compare(t, s, s.modestFigures)[1]
			assert.GreaterOrEqual(t, modest.success(), 0.995)
		})
	}
}

func TestFairSeatTime(t *testing.T) {
	longtest.SkipUnderRace(t)
	busy := func(clients int, length time.Duration, weight int) group {
		return group{clients: clients, length: length, plan: fairsem.Plan{Weight: weight}}
	}
	for name, s := range map[string]scenario{
		"1 seat":             {1, 0, 60 * sec, []group{busy(8, sec, 1), busy(8, 50*ms, 1)}},
		"2 seats":            {2, 0, 60 * sec, []group{busy(8, sec, 1), busy(8, 50*ms, 1)}},
		"4 seats":            {4, 0, 60 * sec, []group{busy(8, sec, 1), busy(8, 50*ms, 1)}},
		"8 seats":            {8, 0, 10 * sec, []group{busy(32, 200*ms, 1), busy(32, 10*ms, 1)}},
		"16 seats":           {16, 0, 60 * sec, []group{busy(32, 2*sec, 1), busy(32, 100*ms, 1)}},
		"16 seats, 30 s":     {16, 60 * sec, 600 * sec, []group{busy(32, 30*sec, 1), busy(32, 1500*ms, 1)}},
		"few clients":        {16, 0, 30 * sec, []group{busy(16, sec, 1), busy(9, 50*ms, 1)}},
		"short comes late":   {16, 20 * sec, 60 * sec, []group{busy(32, 2*sec, 1), {clients: 32, length: 100 * ms, start: 20 * sec}}},
		"long comes late":    {16, 10 * sec, 50 * sec, []group{{clients: 32, length: 2 * sec, start: 10 * sec}, busy(32, 100*ms, 1)}},
		"lengths vary":       {8, 0, 120 * sec, []group{{clients: 16, length: 10 * ms, longest: 4 * sec}, {clients: 16, length: ms, longest: 200 * ms}}},
		"open loop":          {8, 0, 40 * sec, []group{{rate: 10, length: sec}, {rate: 200, length: 50 * ms}}},
		"beside modest":      {16, 0, 30 * sec, []group{busy(32, sec, 1), busy(32, 50*ms, 1), {tenants: 4, rate: 40, length: 50 * ms}}},
		"weights 3:1":        {16, 0, 30 * sec, []group{busy(32, sec, 3), busy(32, 50*ms, 1)}},
		"weights 1:3":        {16, 0, 30 * sec, []group{busy(32, sec, 1), busy(32, 50*ms, 3)}},
		"weights 10:1":       {8, 0, 30 * sec, []group{busy(32, 100*ms, 10), busy(8, 100*ms, 1)}},
		"20 against a crowd": {8, 0, 40 * sec, []group{{tenants: 20, clients: 2, length: 400 * ms}, {tenants: 20, clients: 1, length: 20 * ms}}},
		"20 of each":         {8, 0, 40 * sec, []group{{tenants: 20, clients: 2, length: 400 * ms}, {tenants: 20, clients: 2, length: 20 * ms}}},
	} {
		t.Run(name, func(t *testing.T) {
			ratio := func(o []outcome) float64 { return o[0].seatTime.Seconds() / o[1].seatTime.Seconds() }
			outcomes := compare(t, s, func(o []outcome) string {
				return fmt.Sprintf("%.3f to 1, together %.0f%%", ratio(o), 100*s.part(o[0].seatTime+o[1].seatTime))
			})
			want := float64(max(s.groups[0].plan.Weight, 1)) / float64(max(s.groups[1].plan.Weight, 1))
			assert.InEpsilon(t, want, ratio(outcomes), 0.15)
		})
	}
}

func TestFairOverload(t *testing.T) {
	longtest.SkipUnderRace(t)
	impatient := func(seats, tenants int, load float64, change func(*group)) scenario {
		g := group{tenants: tenants, rate: load * float64(seats) * 2, length: 500 * ms, patience: 2 * sec}
		if change != nil {
			change(&g)
		}
		return scenario{seats, 0, 60 * sec, []group{g}}
	}
	for name, s := range map[string]scenario{
		"1 tenant":          impatient(16, 1, 2, nil),
		"1 tenant, 8 seats": impatient(8, 1, 2, nil),
		"4 tenants":         impatient(16, 4, 2, nil),
		"20 tenants":        impatient(16, 20, 2, nil),
		"200 tenants":       impatient(16, 200, 2, nil),
		"one-off clients":   impatient(16, oneOff, 2, nil),
		"1.2 times":         impatient(16, 4, 1.2, nil),
		"5 times":           impatient(16, 200, 5, nil),
		"deadlines":         impatient(16, 20, 2, func(g *group) { g.deadline = true }),
		"lengths vary":      impatient(16, 4, 2, func(g *group) { g.length, g.longest = 0, sec }),
		"long uploads":      impatient(16, 4, 2, func(g *group) { g.upload = true }),
		"requests of 2 s":   {16, 0, 240 * sec, []group{{rate: 16, length: 2 * sec, patience: 8 * sec}}},
		"requests of 5 s":   {16, 0, 600 * sec, []group{{rate: 6.4, length: 5 * sec, patience: 20 * sec}}},
	} {
		t.Run(name, func(t *testing.T) {
			o := compare(t, s, func(o []outcome) string {
				return fmt.Sprintf("%.1f%% answered, %.1f%% used", 100*s.part(o[0].usefulTime), 100*s.part(o[0].seatTime))
			})
			assert.GreaterOrEqual(t, s.part(o[0].usefulTime), 0.85)
		})
	}
}

func TestFairLoneTenant(t *testing.T) {
	longtest.SkipUnderRace(t)
	for _, seats := range []int{8, 9, 15, 16, 20, 100} {
		for _, g := range []group{{length: 30 * sec}, {length: 500 * ms, longest: 30 * sec}, {length: 500 * ms, longest: sec}} {
			g.clients = 2 * seats
			s := scenario{seats, 0, 20 * g.length, []group{g}}
			used := s.part(s.run(t, fairLimiter)[0].seatTime)
			assert.GreaterOrEqual(t, used, 0.87, "%+v", s)
			assert.Less(t, used, 0.99, "%+v", s)
		}
	}
}

func TestFairRefusesNobodyWhileThereIsRoomAndTime(t *testing.T) {
	longtest.SkipUnderRace(t)
	crowd := group{tenants: 150, clients: 1, length: 100 * ms}
	for name, groups := range map[string][]group{
		"150 clients":            {crowd},
		"600 clients":            {{tenants: 600, clients: 1, length: 100 * ms}},
		"150 of one tenant":      {{clients: 150, length: 100 * ms}},
		"beside one that leaves": {crowd, {rate: 100, length: 100 * ms, patience: 50 * ms}},
		"beside many that leave": {crowd, {tenants: oneOff, rate: 100, length: 100 * ms, patience: 400 * ms}},
		"beside newcomers":       {{clients: 1, length: 100 * ms}, {tenants: oneOff, rate: 180, length: 100 * ms}},
	} {
		t.Run(name, func(t *testing.T) {
			o := scenario{16, 0, 25 * sec, groups}.run(t, fairLimiter)[0]
			assert.Equal(t, o.sent, o.answered)
		})
	}
}

func TestFairImpatientTenantsTakeNoShareFromAPatientOne(t *testing.T) {
	s := scenario{16, 10 * sec, 60 * sec, []group{{clients: 20, length: 500 * ms}, {tenants: 3, rate: 64, length: 500 * ms, patience: 2 * sec}}}
	o := s.run(t, fairLimiter)
	assert.Equal(t, o[0].sent, o[0].answered)
	assert.InEpsilon(t, 1.0/3, o[0].seatTime.Seconds()/o[1].seatTime.Seconds(), 0.15)
}

func TestFairWeightHoldsAgainstACrowd(t *testing.T) {
	s := scenario{16, 0, 20 * sec, []group{{clients: 32, length: 100 * ms, plan: fairsem.Plan{Weight: 20}}, {tenants: 40, clients: 1, length: 100 * ms}}}
	assert.InEpsilon(t, 1.0/3, s.part(s.run(t, fairLimiter)[0].seatTime), 0.15)
}
