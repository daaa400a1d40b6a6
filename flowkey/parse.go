package flowkey

import (
	"encoding/binary"
	"errors"

	"github.com/qdisc/qdisc"
)

const (
	ipv4HeaderLen = 20 // without options
	ipv6HeaderLen = 40
	portsLen      = 4

	// No extension header is shorter than this, and a fragment header is just this long.
	minExtensionLen = 8
)

// IP protocol numbers, which IPv6 calls next headers.
const (
	protoHopByHop    = 0
	protoTCP         = 6
	protoUDP         = 17
	protoDCCP        = 33
	protoRouting     = 43
	protoFragment    = 44
	protoESP         = 50
	protoAH          = 51
	protoNone        = 59
	protoDestination = 60
	protoSCTP        = 132
	protoUDPLite     = 136
	protoShim6       = 140
)

// The errors are made once, so that a flood of bad packets costs no allocation.
var (
	errVersion   = errors.New("flowkey: not an IPv4 or IPv6 packet")
	errTruncated = errors.New("flowkey: truncated packet")
	errLength    = errors.New("flowkey: malformed packet: impossible length in the IP header")
	errOverrun   = errors.New("flowkey: malformed packet: a header runs past the end")
)

// Parse reads an IPv4 or IPv6 packet, which starts at its IP header, and returns its Flow, Size and TOS, and
// its Class if Config.ClassBy is set.
//
// A packet that is shorter than it claims, or too short for the headers up to its ports, is an error under
// every grouping. Checksums are not verified.
//
// Size is the length that the IP header gives, so trailing padding does not count. Where that field is 0,
// as in segmentation offload and BIG TCP, Size is the length in the jumbo payload option (RFC 2675) if
// there is one, and otherwise len(packet).
//
// In a 5-tuple:
//
//   - IPv4 options, IPv6 extension headers and authentication headers (AH) are skipped.
//   - TCP, UDP, UDP-Lite, SCTP and DCCP have ports. For ESP, the security parameters index stands in for
//     them. Any other protocol, such as ICMP or GRE, is one flow for each pair of hosts.
//   - No fragment has ports, not even the first, so that all fragments of a datagram have one key and stay
//     in order. That key differs from the key of the same connection's whole packets.
//   - The TOS byte and IPv6's flow label do not count.
func (h *Hasher) Parse(packet []byte) (qdisc.Meta, error) {
	// Nearly every packet is TCP or UDP right behind a plain header, and needs none of parseAny's work.
	const portsEnd4, portsEnd6 = ipv4HeaderLen + portsLen, ipv6HeaderLen + portsLen

	if len(packet) >= portsEnd4 && packet[0] == 0x45 && isCommon(packet[9]) && !isFragment4(packet) {
		if size := int(binary.BigEndian.Uint16(packet[2:])); size >= portsEnd4 && size <= len(packet) {
			pair := binary.BigEndian.Uint64(packet[12:])
			flow := h.key4(pair, withPorts(packet[9], packet[ipv4HeaderLen:portsEnd4]))
			return qdisc.Meta{Flow: flow, Size: size, Class: h.class4(pair), TOS: qdisc.TOS(packet[1])}, nil
		}
	} else if len(packet) >= portsEnd6 && packet[0]>>4 == 6 && isCommon(packet[6]) {
		if size := ipv6HeaderLen + int(binary.BigEndian.Uint16(packet[4:])); size >= portsEnd6 && size <= len(packet) {
			tos, t := trafficClass(packet), withPorts(packet[6], packet[ipv6HeaderLen:portsEnd6])
			flow := h.key6(loadAddr6(packet[8:]), loadAddr6(packet[24:]), t)
			return qdisc.Meta{Flow: flow, Size: size, Class: h.class6(packet), TOS: tos}, nil
		}
	}
	return h.parseAny(packet)
}

func isCommon(proto byte) bool { return proto == protoTCP || proto == protoUDP }

// isFragment4 reports whether an IPv4 header has the more-fragments flag or an offset.
func isFragment4(header []byte) bool { return binary.BigEndian.Uint16(header[6:])&0x3fff != 0 }

// parseAny is Parse without the shortcut.
func (h *Hasher) parseAny(packet []byte) (qdisc.Meta, error) {
	switch {
	case len(packet) < ipv4HeaderLen:
		return qdisc.Meta{}, errTruncated
	case packet[0]>>4 == 4:
		return h.parse4(packet)
	case packet[0]>>4 == 6:
		return h.parse6(packet)
	default:
		return qdisc.Meta{}, errVersion
	}
}

// parse4 reads the header of RFC 791, section 3.1.
func (h *Hasher) parse4(packet []byte) (qdisc.Meta, error) {
	header := (*[ipv4HeaderLen]byte)(packet)
	headerLen := int(header[0]&0x0f) * 4
	size := int(binary.BigEndian.Uint16(header[2:]))
	if size == 0 {
		size = len(packet)
	}
	if size > len(packet) {
		return qdisc.Meta{}, errTruncated
	}
	if headerLen < ipv4HeaderLen || headerLen > size {
		return qdisc.Meta{}, errLength
	}

	t, ok := portless(header[9]), true
	if !isFragment4(packet) {
		t, ok = findTransport(header[9], packet[headerLen:size], false)
	}
	if !ok {
		return qdisc.Meta{}, errOverrun
	}
	pair := binary.BigEndian.Uint64(header[12:])
	return qdisc.Meta{Flow: h.key4(pair, t), Size: size, Class: h.class4(pair), TOS: qdisc.TOS(header[1])}, nil
}

// parse6 reads the header of RFC 8200, section 3.
func (h *Hasher) parse6(packet []byte) (qdisc.Meta, error) {
	if len(packet) < ipv6HeaderLen {
		return qdisc.Meta{}, errTruncated
	}
	header := (*[ipv6HeaderLen]byte)(packet)
	proto, payload := header[6], packet[ipv6HeaderLen:]
	switch length := int(binary.BigEndian.Uint16(header[4:])); {
	case length > len(payload):
		return qdisc.Meta{}, errTruncated
	case length > 0 || proto == protoNone:
		payload = payload[:length]
	case proto == protoHopByHop:
		var err error
		if payload, err = jumboPayload(payload); err != nil {
			return qdisc.Meta{}, err
		}
	}

	t, ok := findTransport(proto, payload, true)
	if !ok {
		return qdisc.Meta{}, errOverrun
	}
	size, tos := ipv6HeaderLen+len(payload), trafficClass(header[:])
	flow := h.key6(loadAddr6(header[8:]), loadAddr6(header[24:]), t)
	return qdisc.Meta{Flow: flow, Size: size, Class: h.class6(packet), TOS: tos}, nil
}

// trafficClass returns the byte that follows the four bits of an IPv6 header's version.
func trafficClass(header []byte) qdisc.TOS { return qdisc.TOS(binary.BigEndian.Uint16(header) >> 4) }

// jumboPayload cuts a payload that starts with hop-by-hop options to the length in its jumbo payload
// option (RFC 2675, section 2), if it has one.
func jumboPayload(payload []byte) ([]byte, error) {
	const pad1, jumbo, minJumboLen = 0x00, 0xc2, 1 << 16

	if len(payload) < minExtensionLen || len(payload) < extensionLen(payload) {
		return nil, errOverrun
	}
	for options := payload[2:extensionLen(payload)]; len(options) > 0; {
		switch {
		case options[0] == pad1:
			options = options[1:]
		case len(options) < 2 || len(options) < 2+int(options[1]):
			return nil, errOverrun
		case options[0] != jumbo:
			options = options[2+int(options[1]):]
		case options[1] != 4 || binary.BigEndian.Uint32(options[2:]) < minJumboLen:
			return nil, errLength
		default:
			length := uint64(binary.BigEndian.Uint32(options[2:]))
			if length > uint64(len(payload)) {
				return nil, errTruncated
			}
			return payload[:length], nil
		}
	}
	return payload, nil
}

// extensionLen returns the length of an IPv6 extension header in the usual format (RFC 8200, section 4.8).
func extensionLen(header []byte) int { return (int(header[1]) + 1) * 8 }

// findTransport follows a chain of headers, the first of type proto, to the protocol that ends it. It
// fails if the payload ends first.
func findTransport(proto byte, payload []byte, ipv6 bool) (transport, bool) {
	const offsetAndMoreFragments = 0xfff9

	for isExtension(proto, ipv6) {
		if len(payload) < minExtensionLen {
			return 0, false
		}
		length := extensionLen(payload)
		switch proto {
		case protoAH:
			length = (int(payload[1]) + 2) * 4 // RFC 4302, section 2.2
		case protoFragment:
			// The fragments of one datagram may name different next headers (RFC 8200, section 4.5), so
			// that field cannot count. A fragment that is both first and last is a whole packet.
			if binary.BigEndian.Uint16(payload[2:])&offsetAndMoreFragments != 0 {
				return portless(protoFragment), true
			}
			length = minExtensionLen
		}
		if length > len(payload) {
			return 0, false
		}
		proto, payload = payload[0], payload[length:]
	}
	switch proto {
	case protoTCP, protoUDP, protoUDPLite, protoSCTP, protoDCCP, protoESP:
		if len(payload) < portsLen {
			return 0, false
		}
		return withPorts(proto, payload), true
	default:
		return portless(proto), true
	}
}

// isExtension reports whether another header follows one of type proto. Of the extension headers in RFC
// 7045, ESP hides what follows, Mobility and HIP carry nothing, and the experimental ones have no format.
func isExtension(proto byte, ipv6 bool) bool {
	switch proto {
	case protoAH:
		return true
	case protoHopByHop, protoRouting, protoFragment, protoDestination, protoShim6:
		return ipv6
	default:
		return false
	}
}

func portless(proto byte) transport { return transport(proto) << 32 }

// withPorts reads the first four bytes of a transport header: two ports, or ESP's index.
func withPorts(proto byte, header []byte) transport {
	return portless(proto) | transport(binary.BigEndian.Uint32(header))
}
