// Package conformance checks every discipline against the qdisc.Discipline contract, and of
// qdisc.Throttler if it holds items back.
//
// A discipline's tests describe it in a [Subject], and call [Run] from a test and [Fuzz] from a fuzz target.
package conformance

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
)

// Item is what the suite queues. It remembers how it was offered.
type Item struct {
	serial uint64
	meta   qdisc.Meta
	marked bool
	held   bool
}

// Queue is a discipline under test.
type Queue = qdisc.Discipline[*Item]

// Options are the Config fields that the disciplines have in common. A Subject passes on those that it has,
// as they are: they may be zero, or out of range.
type Options struct {
	Limit      int
	LimitBytes int
	ECN        bool
	Seed       uint64
	Clock      qdisc.Clock

	// Framing is not for the Subject: the suite attaches it to a discipline that is a qdisc.Attacher.
	Framing qdisc.Framing
}

// Subject describes one configuration of a discipline.
type Subject struct {
	// New builds the discipline.
	New func(Options) (Queue, error)

	// Classes is the number of classes, which are numbered from 0; or 0 if Meta.Class is passed through.
	Classes int

	// Tenants says that any class is accepted, and that classes get state of their own.
	Tenants bool

	// Change, if set, changes a setting while traffic runs. Scripts call it now and then, with three random bytes.
	Change func(q Queue, choice [3]byte)

	// Marks says that the discipline has an ECN field, and marks under sustained overload.
	Marks bool

	// Fair says that a flood cannot take the link from a modest flow, even if it ignores marks.
	Fair bool

	// Reorders says that items of different flows may overtake each other.
	Reorders bool

	// PicksVictim says that Drop may choose another item than the oldest.
	PicksVictim bool

	// Audit, if set, checks the discipline's own invariants after every call.
	Audit func(Queue) error
}

// Run tests every promise, each in a subtest. The long ones, which have one goroutine, are skipped under the race
// detector.
func Run(t *testing.T, s Subject) {
	t.Helper()
	for _, promise := range []struct {
		name string
		test func(*testing.T, Subject)
	}{
		{"Contract", testContract},
		{"SameSeedSameDecisions", testSameSeed},
		{"BadInputChangesOnlyACounter", testBadInput},
		{"ClockStepsBack", testClockStepsBack},
		{"Config", testConfig},
		{"EmptyPackets", testEmptyPackets},
		{"KeepsNoReference", testReferences},
		{"NoAllocations", testAllocations},
		{"MemoryFollowsLimit", testMemory},
		{"StartsNoGoroutine", testGoroutines},
		{"ConcurrentStats", testConcurrentStats},
		{"Marks", testMarks},
		{"Flood", testFlood},
	} {
		t.Run(promise.name, func(t *testing.T) { promise.test(t, s) })
	}
}

// Fuzz plays the fuzzer's bytes as a script of calls, and checks the contract after each.
func Fuzz(f *testing.F, s Subject) {
	f.Helper()
	for seed := range uint64(8) {
		f.Add([]byte(RandomScript(seed, 300)))
	}
	f.Fuzz(func(t *testing.T, script []byte) {
		_, err := play(s, script, variation{})
		require.NoError(t, err)
	})
}
