package conformance

import (
	"fmt"
	"testing"

	"github.com/leanovate/gopter"
	"github.com/leanovate/gopter/gen"
	"github.com/leanovate/gopter/prop"

	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

// forAllScripts checks a property on seeded random scripts, and shrinks one that fails.
func forAllScripts(t *testing.T, runs int, property func(Script) error) {
	t.Helper()
	longtest.SkipUnderRace(t)
	parameters := gopter.DefaultTestParametersWithSeed(1)
	parameters.MinSuccessfulTests = runs
	parameters.MaxShrinkCount = 100
	result := prop.ForAll(func(seed uint64, steps int) string {
		if err := property(RandomScript(seed, steps)); err != nil {
			return err.Error()
		}
		return ""
	}, gen.UInt64().WithShrinker(gopter.NoShrinker), gen.IntRange(0, 400)).Check(parameters)
	if !result.Passed() {
		t.Fatalf("%v for the seed and steps %v: %v %v\n%s", result.Status, result.Args, result.Labels, result.Error, result.ErrorStack)
	}
}

// testContract covers ownership, order, work, limits, accounting, marks and clock reads: see Model.
func testContract(t *testing.T, s Subject) {
	forAllScripts(t, 30, func(script Script) error {
		_, err := play(s, script, variation{})
		return err
	})
}

func testSameSeed(t *testing.T, s Subject) { testIndifference(t, s, variation{}) }

func testBadInput(t *testing.T, s Subject) { testIndifference(t, s, variation{skipBadInput: true}) }

func testClockStepsBack(t *testing.T, s Subject) { testIndifference(t, s, variation{neverBack: true}) }

func testIndifference(t *testing.T, s Subject, v variation) {
	s.Audit = nil
	forAllScripts(t, 6, func(script Script) error {
		plain, err := play(s, script, variation{})
		if err != nil {
			return err
		}
		varied, err := play(s, script, v)
		if err == nil && plain != varied {
			return fmt.Errorf("a second run with %+v made other decisions", v)
		}
		return err
	})
}
