package spec

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"
	"time"
)

// cutNumber cuts text where its number ends and its unit begins.
func cutNumber(text string) (number, unit string) {
	unit = strings.TrimLeft(text, "0123456789+-.,_")
	if rest, ok := strings.CutPrefix(unit, "e"); ok && startsWithDigit(strings.TrimLeft(rest, "+-")) {
		unit = strings.TrimLeft(rest, "0123456789+-")
	}
	return text[:len(text)-len(unit)], unit
}

// parseNumber reads a decimal number exactly. Errors quote text, of which number is a part.
func parseNumber(text, number string) (*big.Rat, error) {
	switch {
	case strings.HasPrefix(number, "-"):
		return nil, fmt.Errorf("%q must not be negative", text)
	case strings.Contains(number, ","):
		return nil, fmt.Errorf(`the comma in %q is ambiguous: write "1.5" for a fraction and "1500" for thousands`, text)
	}
	if _, rest := cutNumber(number); rest == "" {
		// The exponent is bounded first, since big.Rat would spell out all its zeros.
		_, exponent, _ := strings.Cut(number, "e")
		if len(strings.TrimLeft(exponent, "+-0")) > 2 {
			return nil, fmt.Errorf("%q is out of range", text)
		}
		if n, ok := new(big.Rat).SetString(number); ok {
			return n, nil
		}
	}
	return nil, fmt.Errorf("%q is not a number", text)
}

// parseScaled returns number × scale, rounded, up to most.
func parseScaled(text, number string, scale, most int64) (int64, error) {
	n, err := parseNumber(text, number)
	if err != nil {
		return 0, err
	}
	whole, err := strconv.ParseInt(n.Mul(n, big.NewRat(scale, 1)).FloatString(0), 10, 64)
	switch {
	case err != nil || whole > most:
		return 0, fmt.Errorf("%q is too large", text)
	case whole == 0 && n.Sign() != 0:
		return 0, fmt.Errorf("%q is too small: it would round to 0, which stands for the default", text)
	}
	return whole, nil
}

// parseCount reads a number of things that cannot be divided.
func parseCount(text, number string) (int, error) {
	n, err := parseNumber(text, number)
	if err != nil {
		return 0, err
	}
	if _, decimals, _ := strings.Cut(number, "."); len(decimals) == 3 && !strings.Contains(decimals, "e") {
		return 0, fmt.Errorf("the point in %q is ambiguous: write a whole number in plain digits", text)
	}
	if !n.IsInt() {
		return 0, fmt.Errorf("%q is not a whole number", text)
	}
	whole, err := parseScaled(text, number, 1, math.MaxInt)
	return int(whole), err
}

func isPackets(unit string) bool { return names("p pkt pkts packet packets").match(unit) }

func parsePackets(text string) (int, error) {
	number, unit := cutNumber(text)
	_, _, rest := cutPrefix(unit)
	switch {
	case unit == "" || isPackets(unit):
		return parseCount(text, number)
	case number != "" && rest == "":
		return 0, fmt.Errorf("%q is ambiguous between powers of 1000 and 1024: write the packets in plain digits", text)
	case number != "" && isDataUnit(unit):
		return 0, fmt.Errorf("%q is not a number of packets; limit_bytes sets a limit in bytes", text)
	}
	return 0, fmt.Errorf("%q is not a number of packets", text)
}

// cutPrefix takes a decimal or binary prefix off a unit.
func cutPrefix(unit string) (prefix string, scale int64, rest string) {
	decimal, binary := int64(1), int64(1)
	for _, long := range []string{"kilo", "mega", "giga", "tera"} {
		decimal, binary = decimal*1000, binary*1024
		if rest, ok := strings.CutPrefix(unit, long[:1]+"i"); ok && !strings.HasPrefix(unit, long) {
			return long[:1] + "i", binary, rest
		}
		for _, prefix := range []string{long, long[:1]} {
			if rest, ok := strings.CutPrefix(unit, prefix); ok {
				return prefix, decimal, rest
			}
		}
	}
	return "", 1, unit
}

// isDataUnit reports whether a token is meant as a unit of size or of rate, even if it is an ambiguous one.
func isDataUnit(unit string) bool {
	unit, _, _ = strings.Cut(unit, "/")
	prefix, _, rest := cutPrefix(strings.TrimSuffix(unit, "ps"))
	return prefix != "" && rest == "" || names("b bit bits byte bytes").match(rest)
}

func parseSize(text string) (int, error) {
	number, unit := cutNumber(text)
	prefix, scale, rest := cutPrefix(unit)
	short := rest == "" || rest == "b"
	switch {
	case number == "" || !short && rest != "byte" && rest != "bytes":
		return 0, fmt.Errorf("%q is not a size: want a number of bytes, KiB, MiB or GiB, or of kbyte, mbyte or gbyte", text)
	case prefix == "":
		return parseCount(text, number)
	case short && len(prefix) == 1:
		return 0, fmt.Errorf("%q is ambiguous between powers of 1024 (as in tc) and 1000: write %q or %q",
			text, number+strings.ToUpper(prefix)+"iB", number+prefix+"byte")
	}
	bytes, err := parseScaled(text, number, scale, math.MaxInt)
	return int(bytes), err
}

// timeUnit returns the length of a unit, or 0 if it is none.
func timeUnit(unit string) time.Duration {
	switch strings.TrimSuffix(unit, "s") {
	case "n", "nsec", "nanosecond":
		return time.Nanosecond
	case "u", "\u00b5", "\u03bc", "usec", "microsecond":
		return time.Microsecond
	case "msec", "millisecond":
		return time.Millisecond
	case "sec", "second":
		return time.Second
	case "min", "minute":
		return time.Minute
	case "h", "hour":
		return time.Hour
	}
	switch unit {
	case "ms":
		return time.Millisecond
	case "s":
		return time.Second
	}
	return 0
}

var errNoUnit = errors.New("is ambiguous without a unit")

func parseDuration(text string) (time.Duration, error) {
	number, unit := cutNumber(text)
	if scale := timeUnit(unit); scale != 0 {
		d, err := parseScaled(text, number, int64(scale), math.MaxInt64)
		return time.Duration(d), err
	}
	n, err := parseNumber(text, number)
	switch {
	case err != nil:
		return 0, err
	case unit == "" && n.Sign() != 0:
		return 0, fmt.Errorf("%q %w (tc reads microseconds): write %q or %q", text, errNoUnit, text+"ms", text+"us")
	case unit == "":
		return 0, nil
	case unit == "m":
		return 0, fmt.Errorf("%q is ambiguous: write %q or %q", text, number+"ms", number+"min")
	}
	// What is left may be a time.Duration as a program prints it: "1m30s".
	d, err := time.ParseDuration(text)
	if err != nil {
		return 0, fmt.Errorf("%q is not a time: want a number of ns, us, ms, s, min or h", text)
	}
	return d, nil
}

// parseFraction reads "0.02", "2%" or "1/50".
func parseFraction(text string) (float64, error) {
	above, below, divided := strings.Cut(text, "/")
	if !divided {
		below = "1"
		if percent, ok := strings.CutSuffix(text, "%"); ok {
			above, below = percent, "100"
		}
	}
	n, err := parseNumber(text, above)
	if err != nil {
		return 0, err
	}
	d, err := parseNumber(text, below)
	if err != nil {
		return 0, err
	}
	if d.Sign() == 0 {
		return 0, fmt.Errorf("%q divides by zero", text)
	}
	x, _ := n.Quo(n, d).Float64()
	return x, nil
}
