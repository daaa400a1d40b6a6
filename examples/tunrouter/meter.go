package main

import (
	"encoding/binary"
	"slices"
	"sync"
	"time"

	"github.com/qdisc/qdisc"
)

// The senders' ports, by which the meter knows them: the flood's, and after it one for each TCP flow.
const (
	floodPort    = 20000
	firstTCPPort = floodPort + 1
)

// meter is the observer that measures a trial, in IP bytes at the bottleneck.
//
// It also keeps the flood out until every TCP flow has started. iperf3 opens its connections one after
// another, and behind a flood and a drop-tail queue that can take minutes.
type meter struct {
	floodStarted, tcpStarted chan struct{} // closed when they have sent data

	mu        sync.Mutex
	sending   []bool // by sender: the flood, then the TCP flows
	silentTCP int
	since     time.Time
	tally     tally
}

// tally is what crossed the bottleneck in some span of time.
type tally struct {
	span   time.Duration
	bytes  []int64 // by sender
	other  int64   // bytes of anything else, such as iperf3's control connections
	waits  []time.Duration
	tcpIn  int // packets
	tcpOut int
	tcpCE  int
}

func newMeter(flows int) *meter {
	m := &meter{
		floodStarted: make(chan struct{}),
		tcpStarted:   make(chan struct{}),
		sending:      make([]bool, 1+flows),
		silentTCP:    flows,
	}
	m.lap()
	return m
}

// sender returns 0 for a packet of the flood, 1 and up for one of a TCP flow, and otherwise -1.
func (m *meter) sender(ip []byte) int {
	const plainIPv4, tcp, udp = 0x45, 6, 17
	if len(ip) < 24 || ip[0] != plainIPv4 {
		return -1
	}
	n := int(binary.BigEndian.Uint16(ip[20:])) - floodPort
	if (ip[9] == udp && n == 0) || (ip[9] == tcp && n > 0 && n < len(m.sending)) {
		return n
	}
	return -1
}

func (m *meter) arrive(ip []byte) bool {
	const maxHandshake = 200 // bytes; only data comes in larger packets
	n := m.sender(ip)
	if n < 0 {
		return true
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if n > 0 {
		m.tally.tcpIn++
	}
	if len(ip) <= maxHandshake {
		return true
	}
	if !m.sending[n] {
		m.sending[n] = true
		if n == 0 {
			close(m.floodStarted)
		} else if m.silentTCP--; m.silentTCP == 0 {
			close(m.tcpStarted)
		}
	}
	return n > 0 || m.silentTCP == 0
}

func (m *meter) depart(ip []byte, waited time.Duration) {
	n := m.sender(ip)
	m.mu.Lock()
	defer m.mu.Unlock()
	t := &m.tally
	if n < 0 {
		t.other += int64(len(ip))
		return
	}
	t.bytes[n] += int64(len(ip))
	if n > 0 {
		t.waits = append(t.waits, waited)
		t.tcpOut++
		if qdisc.TOS(ip[1]).ECN() == qdisc.CE {
			t.tcpCE++
		}
	}
}

// lap returns the tally since the last lap, and starts another.
func (m *meter) lap() tally {
	m.mu.Lock()
	defer m.mu.Unlock()
	t, now := m.tally, time.Now()
	t.span = now.Sub(m.since)
	m.since, m.tally = now, tally{bytes: make([]int64, len(m.sending))}
	return t
}

// rate returns the bits a second of all that crossed.
func (t tally) rate() float64 {
	sum := t.other
	for _, b := range t.bytes {
		sum += b
	}
	return float64(sum) * 8 / t.span.Seconds()
}

// result is a trial's row of the table.
type result struct {
	tcp, flood          float64 // bits a second
	ofFairShare         float64
	jainTCP, jainAll    float64 // among the TCP flows, and with the flood
	linkUse             float64
	meanDelay, p99Delay time.Duration // of TCP's packets, in the queue
	lost, marked        float64       // of TCP's packets
	ping                pingDelay
}

// summarize works out the result on a link of the given rate, where the flood offered the given rate.
func (t tally) summarize(rate, flood qdisc.Rate) result {
	var sum float64
	for _, b := range t.bytes[1:] {
		sum += float64(b)
	}
	flows, perSecond := float64(len(t.bytes)-1), 8/t.span.Seconds()
	r := result{tcp: sum * perSecond, flood: float64(t.bytes[0]) * perSecond}

	// Max-min fairness: the flood is due an equal share, or what it offers if that is less.
	floodDue := min(float64(flood), float64(rate)/(flows+1))
	tcpDue := float64(rate) - floodDue
	r.ofFairShare = r.tcp / tcpDue

	var shares []float64 // what each flow got, over what it is due
	for _, b := range t.bytes[1:] {
		shares = append(shares, float64(b)*perSecond/(tcpDue/flows))
	}
	r.jainTCP = jain(shares)
	if flood > 0 {
		shares = append(shares, r.flood/floodDue)
	}
	r.jainAll = jain(shares)
	r.linkUse = t.rate() / float64(rate)
	if t.tcpIn > 0 {
		// A queue that drains during the span lets out more than came in.
		r.lost = max(0, 1-float64(t.tcpOut)/float64(t.tcpIn))
	}
	if t.tcpOut == 0 {
		return r
	}
	r.marked = float64(t.tcpCE) / float64(t.tcpOut)

	var waited time.Duration
	for _, w := range t.waits {
		waited += w
	}
	slices.Sort(t.waits)
	r.meanDelay, r.p99Delay = waited/time.Duration(len(t.waits)), percentile(t.waits, 99)
	return r
}

// jain returns Jain's fairness index: 1 if the shares are equal, 1/n if one has all, and 0 if none has any.
func jain(shares []float64) float64 {
	var sum, sumOfSquares float64
	for _, s := range shares {
		sum += s
		sumOfSquares += s * s
	}
	if sum == 0 {
		return 0
	}
	return sum * sum / (float64(len(shares)) * sumOfSquares)
}
