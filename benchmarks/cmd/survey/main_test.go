package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func output(t *testing.T, args ...string) string {
	t.Helper()
	var out strings.Builder
	require.NoError(t, run(append([]string{"-scale", "0.01"}, args...), &out))
	return out.String()
}

func TestReplayFromASeedAndFromItsJSON(t *testing.T) {
	bySeed := output(t, "17")
	scenario, table, _ := strings.Cut(bySeed, "\n")
	assert.Contains(t, table, "FQ-CoDel")
	assert.Equal(t, bySeed, output(t, scenario))
	assert.Contains(t, output(t, "-count", "2"), "2 scenarios")
}

func TestBadScenarioIsNamed(t *testing.T) {
	for arg, want := range map[string]string{
		"soon":         "want a seed or a scenario",
		`{"speed": 1}`: "speed",
		`{"rate": "1mbit", "limit": 9, "senders": [{"kind": "quic", "count": 1}]}`: `"quic" is unknown`,
	} {
		assert.ErrorContains(t, run([]string{arg}, new(strings.Builder)), want)
	}
}
