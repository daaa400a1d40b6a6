package qdisc

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// Framing describes what a link adds to each packet, so that rates and shares can be counted in the bytes
// that it really carries. The zero value adds nothing.
//
// The fields and their arithmetic are those of Linux's cake, and [ParseFraming] knows cake's names for
// common links. A Framing reads and writes as that text in JSON and with [flag.TextVar].
type Framing struct {
	// Overhead is the bytes added to each packet, from -64 to 65,535. It is negative if Meta.Size includes
	// a header that the link does not carry.
	Overhead int

	// MinSize is the length to which the link pads a shorter frame, Overhead included, up to 65,535 bytes.
	// cake calls it mpu.
	MinSize int

	// Encoding is applied last, to the padded frame.
	Encoding Encoding
}

// Encoding is how a DSL line carries frames. The zero value carries them as they are.
type Encoding uint8

const (
	// ATM is ADSL's encoding. It cuts a frame into 48-byte pieces and sends each in a 53-byte cell.
	ATM Encoding = iota + 1

	// PTM is VDSL2's encoding. It adds one byte to every 64, or part of 64.
	PTM
)

// WireSize returns the bytes that the link carries for a packet of the given size.
func (f Framing) WireSize(size int) int {
	n := max(size+f.Overhead, f.MinSize)
	if f.Encoding == ATM {
		return (n + 47) / 48 * 53
	}
	if f.Encoding == PTM {
		return n + (n+63)/64
	}
	return n
}

// Validate returns an error that names the first field that is out of range, or nil.
func (f Framing) Validate() error {
	const least, most = -64, 1<<16 - 1
	switch {
	case f.Overhead < least || f.Overhead > most:
		return fmt.Errorf("Framing.Overhead is %d, want %d to %d", f.Overhead, least, most)
	case f.MinSize < 0 || f.MinSize > most:
		return fmt.Errorf("Framing.MinSize is %d, want 0 to %d", f.MinSize, most)
	case f.Encoding > PTM:
		return fmt.Errorf("Framing.Encoding is %d, want 0, ATM or PTM", f.Encoding)
	default:
		return nil
	}
}

// Attacher is a [Discipline] that can be given its link's [Framing]. All of this module's disciplines are
// Attachers, and a shaper attaches the one that it is given. A wrapper should pass the call on.
type Attacher interface {
	// Attach makes the discipline count every share, rate and threshold that is in bytes as
	// [Framing.WireSize] does. Meta.Size and Stats stay in the items' own bytes, and so does the hard bound of
	// LimitBytes. A discipline that already holds items keeps its previous Framing.
	//
	// A discipline feeds one link at a time: until detach is called, another Attach fails. So does one
	// with a Framing that is out of range.
	Attach(Framing) (detach func(), err error)
}

// ParseFraming reads a link's description in the words of tc-cake(8), such as "docsis",
// "pppoe-ptm ether-vlan" or "overhead 44 mpu 96 atm". Letter case does not matter, and commas and equals
// signs count as spaces. The presets describe what a link adds to an IP packet:
//
//	ethernet         overhead 38 mpu 84    pppoa-vcmux      overhead 10 atm
//	docsis           overhead 18 mpu 64    pppoa-llc        overhead 14 atm
//	pppoe-ptm        overhead 30 ptm       pppoe-vcmux      overhead 32 atm
//	bridged-ptm      overhead 22 ptm       pppoe-llcsnap    overhead 40 atm
//	conservative     overhead 48 atm       bridged-vcmux    overhead 24 atm
//	ether-vlan       4 bytes more          bridged-llcsnap  overhead 32 atm
//	raw              overhead 0 noatm      ipoa-vcmux       overhead 8 atm
//	                                       ipoa-llcsnap     overhead 16 atm
//
// As in tc, the words apply from left to right. "overhead", "raw" and "conservative" replace the overhead
// so far, and the other presets add to it. Empty text is the zero Framing.
func ParseFraming(s string) (Framing, error) {
	var f Framing
	words := strings.FieldsFunc(strings.ToLower(s), func(r rune) bool { return isBlank(r) || r == ',' || r == '=' })
	for len(words) > 0 {
		var err error
		if words, err = f.apply(words[0], words[1:]); err == nil {
			err = f.Validate()
		}
		if err != nil {
			return Framing{}, fmt.Errorf("qdisc: framing %.80q: %w", s, err)
		}
	}
	return f, nil
}

// apply changes f by one word, and returns the words that are left after its argument, if it takes one.
func (f *Framing) apply(word string, rest []string) ([]string, error) {
	switch word {
	case "overhead":
		return cutBytes(&f.Overhead, word, rest)
	case "mpu":
		return cutBytes(&f.MinSize, word, rest)
	case "atm":
		f.Encoding = ATM
	case "ptm":
		f.Encoding = PTM
	case "noatm":
		f.Encoding = 0
	case "raw":
		f.Overhead, f.Encoding = 0, 0
	case "conservative":
		f.Overhead, f.Encoding = 48, ATM
	case "ethernet":
		f.Overhead, f.MinSize = f.Overhead+38, 84
	case "ether-vlan":
		f.Overhead += 4
	case "docsis":
		*f = Framing{Overhead: f.Overhead + 18, MinSize: 64}
	case "via-ethernet": // tc prints it, and ignores it
	default:
		overhead, encoding := dslPreset(word)
		if encoding == 0 {
			return nil, fmt.Errorf(`unknown word %.40q: want "overhead N", "mpu N", atm, ptm, noatm, or a preset of `+
				"tc-cake(8) such as ethernet, docsis, pppoe-ptm, pppoe-vcmux or conservative", word)
		}
		f.Overhead, f.Encoding = f.Overhead+overhead, encoding
	}
	return rest, nil
}

func dslPreset(word string) (overhead int, encoding Encoding) {
	switch word {
	case "ipoa-vcmux":
		return 8, ATM
	case "pppoa-vcmux":
		return 10, ATM
	case "pppoa-llc":
		return 14, ATM
	case "ipoa-llcsnap":
		return 16, ATM
	case "bridged-vcmux":
		return 24, ATM
	case "bridged-llcsnap", "pppoe-vcmux":
		return 32, ATM
	case "pppoe-llcsnap":
		return 40, ATM
	case "bridged-ptm":
		return 22, PTM
	case "pppoe-ptm":
		return 30, PTM
	default:
		return 0, 0
	}
}

// cutBytes reads the number that follows a word into field.
func cutBytes(field *int, word string, rest []string) ([]string, error) {
	if len(rest) == 0 {
		return nil, errors.New(word + " needs a number of bytes after it")
	}
	n, err := strconv.Atoi(rest[0])
	if err != nil {
		return nil, fmt.Errorf("%s is %.40q, want a whole number of bytes, up to 65535", word, rest[0])
	}
	*field = n
	return rest[1:], nil
}

// String returns the description as [ParseFraming] reads it, such as "overhead 18 mpu 64".
func (f Framing) String() string {
	s := "overhead " + strconv.Itoa(f.Overhead)
	if f.MinSize != 0 {
		s += " mpu " + strconv.Itoa(f.MinSize)
	}
	switch f.Encoding {
	case ATM:
		s += " atm"
	case PTM:
		s += " ptm"
	}
	return s
}

// MarshalText writes the description as String does. One that is out of range is an error, since it would
// not read back.
func (f Framing) MarshalText() ([]byte, error) {
	if err := f.Validate(); err != nil {
		return nil, fmt.Errorf("qdisc: %w", err)
	}
	return []byte(f.String()), nil
}

// UnmarshalText parses text as [ParseFraming] does. After an error, f is as it was.
func (f *Framing) UnmarshalText(text []byte) error {
	parsed, err := ParseFraming(string(text))
	if err == nil {
		*f = parsed
	}
	return err
}
