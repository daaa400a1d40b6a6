package qdisc_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
)

var spellings = map[string]qdisc.Rate{
	"0": 0, "1": 1, "1e9": qdisc.Gbit, "+5kbit": 5000, ".5Mbit": 500_000, "0.0015kbit": 2,
	"10mbit": 10 * qdisc.Mbit, "10MBIT": 10 * qdisc.Mbit, "1.5 Gbit": 1500 * qdisc.Mbit, "100Mbit/s": 100 * qdisc.Mbit,
	"100 Mbit / s": 100 * qdisc.Mbit, "2 megabits per second": 2 * qdisc.Mbit, "1tbit": 1000 * qdisc.Gbit,
	"64 kbyte/s": 512 * qdisc.Kbit, "1Kibit": 1024, "1 MiByte/sec": 8 << 20,
	"\ufeff 10\u00a0mbit\r\n": 10 * qdisc.Mbit,
	"9223372036854775807":     math.MaxInt64,
}

func TestParseRate(t *testing.T) {
	for text, want := range spellings {
		got, err := qdisc.ParseRate(text)
		require.NoError(t, err)
		assert.Equal(t, want, got, "%q", text)
	}
}

func TestParseRateSaysWhatIsWrong(t *testing.T) {
	for text, want := range map[string]string{
		"10mbps":              `ambiguous between bits and bytes (tc reads "mbps" as bytes): write "10mbit" or "10mbyte"`,
		"10 Mb/s":             "ambiguous between bits and bytes",
		"10MB":                "ambiguous between bits and bytes",
		"10M":                 "ambiguous between bits and bytes",
		"1,5":                 "a comma is ambiguous",
		"1,500 kbit":          "a comma is ambiguous",
		"-1mbit":              "must not be negative",
		"":                    "want a number and a unit",
		"fast":                "want a number and a unit",
		"NaN":                 "want a number and a unit",
		"1.2.3mbit":           "want a number and a unit",
		"10 furlongs":         `unknown unit "furlongs"`,
		"0.1":                 "less than one bit a second",
		"1e-400":              "less than one bit a second",
		"1e400":               "too large",
		"9223372036854775808": "too large",
	} {
		_, err := qdisc.ParseRate(text)
		assert.ErrorContains(t, err, want, "%q", text)
	}
}

func TestRateString(t *testing.T) {
	for rate, want := range map[qdisc.Rate]string{
		0: "0bit", 999: "999bit", 1000: "1kbit", 1_500_000: "1.5Mbit", 1_000_000_001: "1.000000001Gbit", -2000: "-2kbit",
		math.MaxInt64: "9223372.036854775807Tbit",
	} {
		assert.Equal(t, want, rate.String())
	}
}

func TestRateAsJSON(t *testing.T) {
	var config struct{ Up qdisc.Rate }
	require.NoError(t, json.Unmarshal([]byte(`{"Up": "1.5 Mbit/s"}`), &config))
	require.Error(t, json.Unmarshal([]byte(`{"Up": "1mbps"}`), &config))
	text, err := json.Marshal(config)
	require.NoError(t, err)
	assert.JSONEq(t, `{"Up": "1.5Mbit"}`, string(text))

	_, err = json.Marshal(qdisc.Rate(-1))
	assert.ErrorContains(t, err, "must not be negative")
}

func FuzzParseRate(f *testing.F) {
	for text := range spellings {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		rate, err := qdisc.ParseRate(text)
		if err != nil {
			return
		}
		again, err := qdisc.ParseRate(rate.String())
		require.NoError(t, err)
		assert.Equal(t, rate, again)
	})
}

func ExampleRate() {
	rate := 10 * qdisc.Mbit
	flags := flag.NewFlagSet("relay", flag.ContinueOnError)
	flags.Var(&rate, "rate", "the link's speed")
	if err := flags.Parse([]string{"-rate", "1.5 Gbit/s"}); err != nil {
		panic(err)
	}
	fmt.Println(rate, int64(rate))
	// Output: 1.5Gbit 1500000000
}

func TestRateFromJSON(t *testing.T) {
	for text, want := range map[string]qdisc.Rate{
		`10000000`: 10 * qdisc.Mbit, `1e7`: 10 * qdisc.Mbit, `0`: 0, `"10 Mbit\/s"`: 10 * qdisc.Mbit, `null`: 5,
	} {
		config := struct{ Rate qdisc.Rate }{5}
		require.NoError(t, json.Unmarshal([]byte(`{"Rate": `+text+`}`), &config), text)
		assert.Equal(t, want, config.Rate, text)
	}
	for _, text := range []string{`-1`, `0.1`, `1e30`, `true`, `[1]`, `"10mbps"`} {
		require.ErrorContains(t, json.Unmarshal([]byte(text), new(qdisc.Rate)), "qdisc: rate", text)
	}
	var byRate map[qdisc.Rate]int
	require.NoError(t, json.Unmarshal([]byte(`{"1kbit": 2}`), &byRate))
	assert.Equal(t, map[qdisc.Rate]int{qdisc.Kbit: 2}, byRate)
}

func TestHugeRateTextIsRefusedBriefly(t *testing.T) {
	for _, text := range []string{strings.Repeat("9", 1_000_000), "1." + strings.Repeat("3", 1_000_000), "1e-999999"} {
		_, err := qdisc.ParseRate(text)
		require.Error(t, err)
		assert.Less(t, len(err.Error()), 200)
	}
}

// The file has generated texts, each with the bits a second that the first release read from it. Never edit them.
func TestRatesOfTheFirstReleaseMeanTheSame(t *testing.T) {
	data, err := os.ReadFile("testdata/release_rates.json")
	require.NoError(t, err)
	var rates map[string]int64
	require.NoError(t, json.Unmarshal(data, &rates))
	require.NotEmpty(t, rates)
	for text, want := range rates {
		got, err := qdisc.ParseRate(text)
		require.NoError(t, err)
		assert.EqualValues(t, want, got, text)
	}
}
