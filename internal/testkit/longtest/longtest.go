// Package longtest supports the tests that take long: simulations, and measurements on real time.
package longtest

import (
	"runtime/debug"
	"slices"
	"testing"
)

// SkipUnderRace skips the test if the race detector is on. It is for long simulations and property runs, which the
// detector makes ten times slower, and whose concurrent code, if any, shorter tests cover. They run in
// "go test work", which is a step of .ci/run.
func SkipUnderRace(tb testing.TB) {
	tb.Helper()
	info, ok := debug.ReadBuildInfo()
	if ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		tb.Skip("a long test: run it without -race")
	}
}
