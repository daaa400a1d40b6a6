package spec

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/fqcodel"
)

func TestL4SLineOfTC(t *testing.T) {
	f, _, err := parse("fq_codel ce_threshold 1ms ce_threshold_selector 0x1/0x3")
	require.NoError(t, err)
	assert.Equal(t, &fqcodel.Config{ECN: true, CEThreshold: time.Millisecond, CESelector: qdisc.ECT1, CEMask: qdisc.CE}, f.config)

	for words, want := range map[string]string{
		"ce_threshold 1ms noecn":         "want 0 unless ECN is set",
		"ce_threshold_selector 0x1":      `"0x1" has no mask`,
		"ce_threshold_selector 1/0x100":  `"0x100" is not a whole number from 0 to 255`,
		"ce_threshold_selector 0x4/0x03": "want no bits outside CEMask",
	} {
		_, err := New[int]("fq_codel " + words)
		assert.ErrorContains(t, err, want)
	}
}
