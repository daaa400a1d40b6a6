package ratectl

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
)

func TestNewCeilingOwesNothingForEarlierTraffic(t *testing.T) {
	cfg, err := Config{Rate: qdisc.Gbit}.checked()
	require.NoError(t, err)
	var queue gauge
	queue.init(cfg)
	used, fresh := newMetered(&queue, cfg), newMetered(&queue, cfg)
	require.Equal(t, qdisc.Queued, used.judge(0, 0, 1500, qdisc.Early))
	used.setClass(0, Class{Max: qdisc.Mbit})
	fresh.setClass(0, Class{Max: qdisc.Mbit})
	assert.Equal(t, fresh.classes[0].ceiling, used.classes[0].ceiling)
}
