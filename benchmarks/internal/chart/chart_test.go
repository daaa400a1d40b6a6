package chart

import (
	"bytes"
	"image/png"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc/internal/testkit/longtest"
)

func TestAwkwardDataStillDraws(t *testing.T) {
	longtest.SkipUnderRace(t)
	for name, points := range map[string][]Point{
		"none":          nil,
		"one":           {{X: 5, Y: 5}},
		"zeros":         {{X: 1}, {X: 2}},
		"not finite":    {{X: 1, Y: math.NaN()}, {X: 2, Y: math.Inf(1)}, {X: 3, Y: 1}},
		"spread past 0": {{X: 1, Y: 1, Spread: 2}, {X: 2, Y: 1}},
	} {
		t.Run(name, func(t *testing.T) {
			series := []Series{{Name: name, Points: points}}
			var b bytes.Buffer
			require.NoError(t, WritePNG(&b, Panel{Series: series}, Panel{Series: series, X: Axis{Log: true}, Y: Axis{Log: true}}))
			size, err := png.DecodeConfig(&b)
			require.NoError(t, err)
			assert.Greater(t, size.Width, 2*size.Height)
		})
	}
}

func TestEachNameHasAStyleOfItsOwn(t *testing.T) {
	styles, _ := assignStyles([]Panel{
		{Series: []Series{{Name: "spare"}, {Name: "another"}}},
		{Series: []Series{{Name: "spare"}, {Name: "fixed", Look: 4}}},
	})
	assert.Len(t, styles, 3)
	assert.Equal(t, styleOf(4), styles["fixed"])
	assert.NotEqual(t, styles["fixed"], styles["spare"])
	assert.NotEqual(t, styles["another"], styles["spare"])
}

func TestTicksAreRound(t *testing.T) {
	labels := func(a Axis, low, high float64) (labels []string) {
		for _, tick := range a.ticks(low, high) {
			labels = append(labels, tick.Label)
		}
		return labels
	}
	assert.Equal(t, []string{"0", "0.1", "0.2", "0.3", "0.4", "0.5"}, labels(Axis{}, -0.01, 0.52))
	assert.Equal(t, []string{"5", "10", "20", "50"}, labels(Axis{Log: true}, 3, 70))
	assert.Equal(t, []string{"50", "100", "200"}, labels(Axis{Log: true}, 22, 410))
	assert.Equal(t, []string{"100", "150", "200", "250", "300"}, labels(Axis{Log: true}, 80, 310))
}

func TestSharedRangeCoversEveryPanel(t *testing.T) {
	panels := []Panel{
		{Series: []Series{{Points: []Point{{X: 1, Y: 100}}}}, Y: Axis{Cover: []float64{90}}},
		{Series: []Series{{Points: []Point{{X: 1, Y: 180, Spread: 10}, {X: 2, Y: math.NaN()}}}}},
	}
	ShareY(panels)
	styles, _ := assignStyles(panels)
	for _, panel := range panels {
		p, err := panel.plot(styles)
		require.NoError(t, err)
		assert.InDelta(t, 87, p.Y.Min, 1e-9)
		assert.InDelta(t, 193, p.Y.Max, 1e-9)
	}
}
