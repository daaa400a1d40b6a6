package conformance

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/qdisc/qdisc"
)

// Script is any string of bytes, read as options followed by calls. Fuzzing and property tests share it.
type Script []byte

const (
	headerLen = 4
	stepLen   = 4
)

// RandomScript returns a script of n steps.
func RandomScript(seed uint64, n int) Script {
	r := rand.New(rand.NewPCG(seed, seed))
	script := make(Script, headerLen+n*stepLen)
	for i := range script {
		script[i] = byte(r.Uint32())
	}
	return script
}

func pick[E any](b byte, choices ...E) E { return choices[int(b)%len(choices)] }

func (s Script) options() Options {
	return Options{
		Limit:      pick(s[0], 1, 2, 3, 4, 7, 16, 33, 64, 100, 257),
		LimitBytes: pick(s[1], 0, 0, 0, 0, 1, 1500, 9000, 60_000, 1<<20, 1<<30),
		ECN:        s[2]%2 == 1,
		Seed:       uint64(s[3]) + 1,
		Framing: pick(s[2]/2, qdisc.Framing{}, qdisc.Framing{}, qdisc.Framing{Overhead: 38, MinSize: 84},
			qdisc.Framing{Overhead: 32, Encoding: qdisc.ATM}, qdisc.Framing{Overhead: -14, Encoding: qdisc.PTM}),
	}
}

// variation is a change to a run that must make no difference to the discipline's decisions.
type variation struct {
	skipBadInput bool
	neverBack    bool // the clock stands still where it would step back
}

// play runs a script to its end and drains the queue. It returns a digest of the decisions made.
func play(subject Subject, s Script, v variation) (uint64, error) {
	if len(s) < headerLen {
		return 0, nil
	}
	m, err := NewModel(subject, s.options())
	if err != nil {
		return 0, err
	}
	p := player{model: m, variation: v}
	for s = s[headerLen:]; len(s) >= stepLen && m.Err() == nil; s = s[stepLen:] {
		p.step([stepLen]byte(s))
	}
	m.Drain()
	return m.trace, m.Err()
}

type player struct {
	variation
	model *Model
	fresh uint64 // the latest one-packet flow
}

func (p *player) step(b [stepLen]byte) {
	m := p.model
	switch kind := b[0] % 32; {
	case kind < 3 && m.subject.Change != nil:
		m.Change(func(q Queue) { m.subject.Change(q, [3]byte(b[1:])) })
	case kind < 14:
		m.Enqueue(p.meta(b))
	case kind < 16:
		for range b[0] / 4 {
			m.Enqueue(p.meta(b))
		}
	case kind < 23:
		m.Dequeue()
	case kind < 25:
		for range b[1] % 32 {
			m.Now += pick(b[2], 0, 10*time.Microsecond, time.Millisecond, 20*time.Millisecond)
			m.Dequeue()
		}
	case kind < 26:
		m.Drop()
	case kind < 30:
		m.Now += pick(b[1], 1, time.Microsecond, time.Millisecond, 7*time.Millisecond, 150*time.Millisecond,
			2*time.Second, 11*time.Minute, 1000*time.Hour)
	case kind < 31:
		p.stepBack(b)
	case !p.skipBadInput:
		p.offerBadInput(b)
	}
}

// stepBack makes one call while the clock is behind the discipline's latest reading.
func (p *player) stepBack(b [stepLen]byte) {
	m := p.model
	now := m.Now
	if m.read {
		m.Now = m.latest
		if !p.neverBack {
			m.Now -= pick(b[1], 1, time.Millisecond, time.Second, 5000*time.Hour)
		}
	}
	if b[2]%2 == 0 {
		m.Enqueue(p.meta(b))
	} else {
		m.Dequeue()
	}
	m.Now = now
}

func (p *player) offerBadInput(b [stepLen]byte) {
	meta := qdisc.Meta{Flow: uint64(b[1] % 4), Size: 100}
	if classes := p.model.subject.Classes; classes > 0 && b[3]%2 == 0 {
		meta.Class = pick(b[2], uint32(classes), uint32(classes)+1, math.MaxUint32)
	} else {
		meta.Size = pick(b[2], -1, math.MinInt, qdisc.MaxSize+1, math.MaxInt)
	}
	p.model.Enqueue(meta)
}

func (p *player) meta(b [stepLen]byte) qdisc.Meta {
	n := uint64(b[1] / 8)
	meta := qdisc.Meta{
		Flow:  pick(b[1], 0, 0, n%3, n%3, n, n<<59, math.MaxUint64-n%2, 0),
		Size:  pick(b[2], 0, 1, 40, 64, 512, 512, 512, 1500, 1500, 1500, 9000, 65_535, int(b[2])),
		Class: uint32(b[3] / 16),
		TOS:   pick[qdisc.TOS](b[3]/4, 0, 0, 10<<2, 12<<2, 14<<2, 46<<2, 63<<2) | qdisc.TOS(b[3]%4),
	}
	if b[1]%8 == 7 {
		p.fresh++
		meta.Flow = 1<<32 + p.fresh
	}
	if b[2] == math.MaxUint8 {
		meta.Size = qdisc.MaxSize
	}
	if classes := p.model.subject.Classes; classes > 0 {
		meta.Class %= uint32(classes)
	}
	return meta
}
