package spec

import (
	"encoding/json"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The file has generated lines that the first release built, each with the text that it stored for it. Never edit them.
func TestLinesOfTheFirstReleaseStillBuild(t *testing.T) {
	data, err := os.ReadFile("testdata/release_lines.json")
	require.NoError(t, err)
	var lines map[string]string
	require.NoError(t, json.Unmarshal(data, &lines))
	require.NotEmpty(t, lines)
	for typed, stored := range lines {
		for _, line := range []string{typed, stored} {
			s, err := Parse(line)
			require.NoError(t, err, line)
			assert.Equal(t, stored, s.String())
			_, err = Build[int](s)
			require.NoError(t, err, line)
		}
	}
}
