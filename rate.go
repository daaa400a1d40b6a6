package qdisc

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"strconv"
	"strings"
	"unicode"
)

// Rate is a speed in bits a second. A *Rate is a [flag.Value], and it reads and writes as text in JSON and
// the like. It also reads a JSON number, as bits a second.
type Rate int64

// Decimal units, as in tc and on data sheets.
const (
	Kbit Rate = 1000
	Mbit      = 1000 * Kbit
	Gbit      = 1000 * Mbit
)

// ParseRate reads a rate as people type it: "10mbit", "1.5 Gbit", "100Mbit/s", "64 kbyte/s", "1e9".
//
// A bare number is in bits a second. A unit is "bit" or "byte", with an optional prefix (k, M, G and T, or
// Ki, Mi, Gi and Ti for powers of 1024) and an optional "/s". Letter case does not matter, and the result
// is rounded to a whole bit a second.
//
// Spellings that people read in two ways are errors that say so: "10mbps" and "10 Mb/s", where tc and
// others take the b for bytes, and "1,5", where the comma may be a decimal point or group digits.
func ParseRate(s string) (Rate, error) {
	r, err := parseRate(s)
	if err != nil {
		return 0, fmt.Errorf("qdisc: rate %.80q: %w", s, err)
	}
	return r, nil
}

// maxRateText bounds the time that a number takes to read.
const maxRateText = 256

func parseRate(s string) (Rate, error) {
	if s = strings.TrimFunc(s, isBlank); len(s) > maxRateText {
		return 0, fmt.Errorf("has %d bytes, want at most %d", len(s), maxRateText)
	}
	number, unit := splitRate(strings.ToLower(s))
	switch {
	case strings.HasPrefix(number, "-"):
		return 0, errors.New("must not be negative")
	case strings.Contains(number, ",") || strings.HasPrefix(unit, ","):
		return 0, errors.New(`a comma is ambiguous: write "1.5" for a fraction and "1500" for thousands`)
	}
	// ParseFloat checks the syntax and bounds the exponent; big.Rat then keeps every digit.
	approx, err := strconv.ParseFloat(number, 64)
	if errors.Is(err, strconv.ErrRange) {
		return 0, errors.New("too large")
	}
	if mantissa, _, _ := strings.Cut(number, "e"); err == nil && approx == 0 && strings.ContainsAny(mantissa, "123456789") {
		return 0, errors.New("less than one bit a second")
	}
	value, ok := new(big.Rat).SetString(number)
	if err != nil || !ok {
		return 0, errors.New(`want a number and a unit, such as "10mbit" or "1.5 Gbit/s"`)
	}
	scale, err := parseUnit(number, unit)
	if err != nil {
		return 0, err
	}
	value.Mul(value, big.NewRat(scale, 1))
	bits, err := strconv.ParseInt(value.FloatString(0), 10, 64)
	switch {
	case err != nil:
		return 0, errors.New("too large")
	case bits == 0 && approx != 0:
		return 0, errors.New("less than one bit a second")
	}
	return Rate(bits), nil
}

// isBlank includes the invisible characters that come along when text is pasted or saved.
func isBlank(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' }

// splitRate cuts s after its number, and takes the blanks out of the unit that follows.
func splitRate(s string) (number, unit string) {
	end := 0
	for ; end < len(s); end++ {
		exponent := s[end] == 'e' && end+1 < len(s) && strings.IndexByte("0123456789+-", s[end+1]) >= 0
		if !exponent && strings.IndexByte("0123456789+-.,_", s[end]) < 0 {
			break
		}
	}
	return s[:end], strings.Join(strings.FieldsFunc(s[end:], isBlank), "")
}

// parseUnit returns the bits a second in one of a lower-case unit. The number only serves its advice.
func parseUnit(number, unit string) (int64, error) {
	if unit == "" {
		return 1, nil
	}
	prefix, scale, rest := cutPrefix(unit)
	for _, perSecond := range []string{"/second", "/sec", "/s", "persecond", "ps"} {
		rest = strings.TrimSuffix(rest, perSecond)
	}
	switch {
	case rest == "bit" || rest == "bits":
		return scale, nil
	case rest == "byte" || rest == "bytes":
		return 8 * scale, nil
	case rest == "b" || rest == "" && prefix != "":
		return 0, fmt.Errorf("%q is ambiguous between bits and bytes (tc reads %q as bytes): write %q or %q",
			unit, prefix+"bps", number+prefix+"bit", number+prefix+"byte")
	default:
		return 0, fmt.Errorf("unknown unit %q: want bit, kbit, mbit, gbit or tbit, or the same with byte", unit)
	}
}

// cutPrefix takes a decimal or binary prefix off a lower-case unit.
func cutPrefix(unit string) (prefix string, scale int64, rest string) {
	decimal, binary := int64(1), int64(1)
	for _, word := range []string{"kilo", "mega", "giga", "tera"} {
		decimal, binary = decimal*1000, binary*1024
		letter := word[:1]
		if rest, ok := strings.CutPrefix(unit, word); ok {
			return letter, decimal, rest
		}
		if rest, ok := strings.CutPrefix(unit, letter+"i"); ok {
			return letter + "i", binary, rest
		}
		if rest, ok := strings.CutPrefix(unit, letter); ok {
			return letter, decimal, rest
		}
	}
	return "", 1, unit
}

// String returns the exact rate in the largest unit that it fills, such as "1.5Mbit".
func (r Rate) String() string {
	unit, name := Rate(1), "bit"
	for _, larger := range []string{"kbit", "Mbit", "Gbit", "Tbit"} {
		if r/unit/1000 == 0 {
			break
		}
		unit, name = unit*1000, larger
	}
	digits := big.NewRat(int64(r), int64(unit)).FloatString(12)
	return strings.TrimSuffix(strings.TrimRight(digits, "0"), ".") + name
}

// Set parses s as [ParseRate] does. After an error, r is as it was.
func (r *Rate) Set(s string) error {
	parsed, err := ParseRate(s)
	if err == nil {
		*r = parsed
	}
	return err
}

// MarshalText writes the rate as String does. A negative rate is an error, since it would not read back.
func (r Rate) MarshalText() ([]byte, error) {
	if r < 0 {
		return nil, fmt.Errorf("qdisc: rate %v: must not be negative", r)
	}
	return []byte(r.String()), nil
}

// UnmarshalText parses text as [ParseRate] does.
func (r *Rate) UnmarshalText(text []byte) error { return r.Set(string(text)) }

// UnmarshalJSON takes a string as [ParseRate] does, or a number of bits a second. A null leaves r as it was.
func (r *Rate) UnmarshalJSON(data []byte) error {
	text := string(data)
	if text == "null" {
		return nil
	}
	if strings.HasPrefix(text, `"`) {
		if err := json.Unmarshal(data, &text); err != nil {
			return fmt.Errorf("qdisc: rate %.80s: %w", data, err)
		}
	}
	return r.Set(text)
}
