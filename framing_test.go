package qdisc_test

import (
	"encoding/json"
	"fmt"
	"log"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
)

func ExampleParseFraming() {
	adsl, err := qdisc.ParseFraming("pppoe-llcsnap")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(adsl, adsl.WireSize(60), adsl.WireSize(1492))
	// Output: overhead 40 atm 159 1696
}

func TestWireSizePadsBeforeItEncodes(t *testing.T) {
	for _, c := range []struct {
		framing    qdisc.Framing
		size, want int
	}{
		{qdisc.Framing{}, 0, 0},
		{qdisc.Framing{}, 1500, 1500},
		{qdisc.Framing{Overhead: 38, MinSize: 84}, 40, 84},
		{qdisc.Framing{Overhead: 38, MinSize: 84}, 1500, 1538},
		{qdisc.Framing{Overhead: -14}, 10, 0},
		{qdisc.Framing{Overhead: 8, Encoding: qdisc.ATM}, 40, 53},
		{qdisc.Framing{Overhead: 8, Encoding: qdisc.ATM}, 41, 106},
		{qdisc.Framing{MinSize: 97, Encoding: qdisc.ATM}, 1, 159},
		{qdisc.Framing{Overhead: 22, Encoding: qdisc.PTM}, 42, 65},
		{qdisc.Framing{Overhead: 22, Encoding: qdisc.PTM}, 43, 67},
	} {
		assert.Equal(t, c.want, c.framing.WireSize(c.size), "%d bytes with %v", c.size, c.framing)
	}
}

// The presets' values are those of iproute2's tc/q_cake.c.
func TestParseFraming(t *testing.T) {
	for text, want := range map[string]string{
		"":                                   "overhead 0",
		"ethernet":                           "overhead 38 mpu 84",
		"docsis":                             "overhead 18 mpu 64",
		"conservative":                       "overhead 48 atm",
		"pppoe-ptm":                          "overhead 30 ptm",
		"bridged-ptm":                        "overhead 22 ptm",
		"pppoa-vcmux":                        "overhead 10 atm",
		"pppoa-llc":                          "overhead 14 atm",
		"pppoe-vcmux":                        "overhead 32 atm",
		"pppoe-llcsnap":                      "overhead 40 atm",
		"bridged-vcmux":                      "overhead 24 atm",
		"bridged-llcsnap":                    "overhead 32 atm",
		"ipoa-vcmux":                         "overhead 8 atm",
		"ipoa-llcsnap":                       "overhead 16 atm",
		"pppoe-ptm ether-vlan noatm":         "overhead 34",
		"ether-vlan ethernet ether-vlan":     "overhead 46 mpu 84",
		"\ufeff DOCSIS,\tether-vlan\r\n":     "overhead 22 mpu 64",
		"overhead=18 mpu = 64":               "overhead 18 mpu 64",
		"conservative raw":                   "overhead 0",
		"atm overhead -4 via-ethernet mpu 9": "overhead -4 mpu 9 atm",
	} {
		f, err := qdisc.ParseFraming(text)
		require.NoError(t, err, text)
		assert.Equal(t, want, f.String(), text)
	}
}

func TestParseFramingNamesTheFault(t *testing.T) {
	for text, want := range map[string]string{
		"adsl":                     `unknown word "adsl"`,
		"overhead":                 "needs a number",
		"mpu atm":                  `mpu is "atm"`,
		"overhead 65536":           "Framing.Overhead is 65536, want -64 to 65535",
		"mpu -1":                   "Framing.MinSize is -1",
		strings.Repeat("x", 1<<20): "unknown word",
	} {
		_, err := qdisc.ParseFraming(text)
		require.ErrorContains(t, err, want)
		assert.Less(t, len(err.Error()), 400)
	}
	_, err := json.Marshal(qdisc.Framing{Encoding: 3})
	require.ErrorContains(t, err, "Framing.Encoding is 3")
}

func FuzzFramingReadsBack(f *testing.F) {
	f.Add("pppoe-ptm ether-vlan")
	f.Add("overhead -4 mpu 96 atm")
	f.Fuzz(func(t *testing.T, text string) {
		parsed, err := qdisc.ParseFraming(text)
		if err != nil {
			return
		}
		stored, err := json.Marshal(parsed)
		require.NoError(t, err)
		var back qdisc.Framing
		require.NoError(t, json.Unmarshal(stored, &back))
		assert.Equal(t, parsed, back)
	})
}
