package spec

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/qdisc/qdisc"
)

// value is what follows a word, tied to the field that it sets.
type value struct {
	shape   string // as Usage shows it; empty if the word stands alone
	example string
	refused bool // the word is known only so that its error can explain
	read    func(*scanner) error
}

func on(field *bool) value { return selects(field, true) }

// selects sets a field to a constant.
func selects[V any](field *V, v V) value {
	return value{read: func(*scanner) error { *field = v; return nil }}
}

func refused(why string) value {
	return value{refused: true, read: func(*scanner) error { return errors.New(why) }}
}

// scalar reads one token, and with it the next if that is a unit set off by a space.
func scalar[V any](field *V, shape, example string, isUnit func(string) bool, parse func(string) (V, error)) value {
	return value{shape: shape, example: example, read: func(s *scanner) (err error) {
		text := s.take()
		if _, unit := cutNumber(text); unit == "" && isUnit != nil && s.unitFollows(isUnit) {
			text += s.take()
		}
		*field, err = parse(text)
		return err
	}}
}

func count(field *int) value {
	return scalar(field, "N", "8", nil, func(text string) (int, error) { return parseCount(text, text) })
}

func packets(field *int) value {
	isUnit := func(unit string) bool { return isPackets(unit) || isDataUnit(unit) }
	return scalar(field, "PACKETS", "100", isUnit, parsePackets)
}

// level reads a length of queue, which is in packets unless the line has limit_bytes. A unit, if there is
// one, has to agree with that.
func (f *form) level(field *int) value {
	isUnit := func(unit string) bool { return isPackets(unit) || isDataUnit(unit) }
	return scalar(field, "LEVEL", "20", isUnit, func(text string) (level int, err error) {
		defer func() { f.highestLevel = max(f.highestLevel, level) }()
		switch _, unit := cutNumber(text); {
		case unit == "":
			return parseCount(text, text)
		case isDataUnit(unit):
			f.byteLevel = text
			return parseSize(text)
		default:
			f.packetLevel = text
			return parsePackets(text)
		}
	})
}

func size(field *int) value { return scalar(field, "SIZE", "64KiB", isDataUnit, parseSize) }

func rate(field *qdisc.Rate) value {
	return scalar(field, "RATE", "10mbit", isDataUnit, qdisc.ParseRate)
}

func isTimeUnit(unit string) bool { return timeUnit(unit) != 0 || unit == "m" }

func duration(field *time.Duration) value {
	return scalar(field, "TIME", "50ms", isTimeUnit, parseDuration)
}

func fraction(field *float64) value {
	return scalar(field, "X", "0.125", func(unit string) bool { return unit == "%" }, parseFraction)
}

func unsigned[U uint32 | uint64](field *U) value {
	return scalar(field, "N", "3", nil, parseUnsigned[U])
}

func parseUnsigned[U uint8 | uint32 | uint64](text string) (U, error) {
	digits, base := strings.ReplaceAll(text, "_", ""), 10
	if hex, ok := strings.CutPrefix(digits, "0x"); ok {
		digits, base = hex, 16
	}
	n, err := strconv.ParseUint(digits, base, 64)
	if err != nil || n > uint64(^U(0)) {
		return 0, fmt.Errorf("%q is not a whole number from 0 to %d, in plain digits", text, ^U(0))
	}
	return U(n), nil
}

// oneOf reads one of the names of an enumeration, which are listed in the order of their values.
func oneOf[E ~uint8 | ~int](field *E, all ...names) value {
	var shape []string
	for _, n := range all {
		shape = append(shape, n.usual())
	}
	return value{shape: strings.Join(shape, "|"), example: shape[len(shape)-1], read: func(s *scanner) error {
		i := find(all, s.peek())
		if i < 0 {
			return fmt.Errorf("unknown choice %q: want %s", s.peek(), choices(all))
		}
		s.takeAs(all[i].usual())
		*field = E(i)
		return nil
	}}
}

// enclosed reads whatever read takes, in parentheses.
func enclosed(shape, example string, read func(*scanner) error) value {
	return value{shape: "(" + shape + ")", example: "(" + example + ")", read: func(s *scanner) error {
		if !s.skip("(") {
			return fmt.Errorf("want parentheses, as in \"(%s)\"", example)
		}
		if err := read(s); err != nil {
			return err
		}
		s.take() // read has stopped at the ")", which scan has made sure of
		return nil
	}}
}

// group reads words in parentheses.
func group(words ...word) value {
	return enclosed(shapes(words), words[0].usual()+" "+words[0].example, func(s *scanner) error {
		_, err := readAll(s, words)
		return err
	})
}

// shapes lists words as Usage shows them.
func shapes(words []word) string {
	var all []string
	for _, w := range words {
		all = append(all, strings.TrimSpace(w.usual()+" "+w.shape))
	}
	return strings.Join(all, " ")
}
