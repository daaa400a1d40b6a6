package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const output = `goos: linux
cpu: Some Processor, 2 Cores
BenchmarkQueue/case=100/queue=channel-2   	 1000	  90.0 ns/op	 1.000 passed/op
BenchmarkQueue/case=100/queue=faba-2      	 1000	  32.0 ns/op	 250.0 backlog	 0.5000 channels/op
BenchmarkQueue/case=churn/queue=channel   	 1000	 100 ns/op
BenchmarkQueue/case=churn/queue=faba      	 1000	  25.0 ns/op
BenchmarkQueue/case=100/queue=channel-2   	 1000	  80.0 ns/op
BenchmarkQueue/case=100/queue=channel-2   	 1000	 300 ns/op
`

func TestRatiosAreToTheChannelOfTheSameCase(t *testing.T) {
	all, err := readCosts(output)
	require.NoError(t, err)
	assert.Equal(t, [][]string{{"channel", "1.00", "90.0"}, {"faba", "0.50", "32.0"}}, all.detail("100").Rows)
	assert.Equal(t, [][]string{{"channel", "90 ns", "100 ns"}, {"faba", "0.50", "0.25"}}, all.grid("100", "10k", "churn").Rows)
	assert.Empty(t, all.grid("10k").Rows)
}

func TestNoResultsIsAnError(t *testing.T) {
	_, err := readCosts("goos: linux\n")
	assert.Error(t, err)
}
