// Package sim is a deterministic, discrete-event network simulator that drives real queue disciplines
// through [qdisc.Discipline].
//
// A [Scenario] has one or more links, each behind a queue, and flows that cross them. A flow's whole
// propagation delay lies between its last link and its sender, and acknowledgments are never lost, queued or
// delayed. Sizes and rates count whole packets, headers included. The tests hold the simulator to results
// from ns-2.35.
package sim

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/qdisc/qdisc"
)

// The defaults of a [Flow], which are those of the FABA paper's Table 1.
const (
	DefaultSize = 512
	DefaultRTT  = 32 * time.Millisecond
)

// Queue is a discipline that holds the simulator's packets.
type Queue = qdisc.Discipline[Packet]

// NewQueue builds a link's queue on the simulator's clock. The seed is never 0.
type NewQueue func(clock qdisc.Clock, seed uint64) (Queue, error)

// Scenario describes a run. [Run] does not change it, so runs may share one.
type Scenario struct {
	Links []Link
	Flows []Flow

	// Duration is the length of the run. Results cover the time from Warmup to Duration.
	Duration, Warmup time.Duration

	// Seed decides every random draw, the queues' included. Any value serves.
	Seed uint64

	// Sample, if set, is the step of the time series in the results, which cover the warm-up too.
	Sample time.Duration

	// Hooks are called at their times.
	Hooks []Hook
}

// Link is a bottleneck.
type Link struct {
	Rate  qdisc.Rate
	Queue NewQueue

	// If SwapEvery is set, the link alternates between Rate and OtherRate at that interval.
	OtherRate qdisc.Rate
	SwapEvery time.Duration
}

// Hook is a function to call during a run, such as to change a weight. It gets each link's queue, and must
// not add or remove packets.
type Hook struct {
	At time.Duration
	Do func(queues []Queue)
}

// Flow is one sender and its receiver.
type Flow struct {
	Source Source

	// Group is a label by which [Flows.Group] finds the flow's results.
	Group string

	// RTT is the round trip without queueing and transmission. The default is DefaultRTT.
	RTT time.Duration

	// Size is the length of each packet in bytes. The default is DefaultSize.
	Size int

	// The flow starts at a random time from Start to Start+Stagger, and sends nothing from Stop on. A Stop
	// of 0 is the end of the run.
	Start, Stagger, Stop time.Duration

	// ID, if set, is the Meta.Flow of all the flow's packets; flows that share one look like one to a queue.
	// The default is the flow's index plus 1, or a fresh number each time for [Churn], [Transfers] and
	// [Sessions].
	ID uint64

	// Class and TOS go into each packet's Meta. A TCP sender whose TOS has qdisc.ECT0 responds to marks.
	Class uint32
	TOS   qdisc.TOS

	// Path lists the indexes of the links that the flow crosses, in order. The default is link 0 alone.
	Path []int
}

// Times returns n copies of f.
func (f Flow) Times(n int) []Flow {
	flows := make([]Flow, n)
	for i := range flows {
		flows[i] = f
	}
	return flows
}

func (f Flow) withDefaults() Flow {
	f.RTT = cmp.Or(f.RTT, DefaultRTT)
	f.Size = cmp.Or(f.Size, DefaultSize)
	f.Stop = cmp.Or(f.Stop, never)
	if len(f.Path) == 0 {
		f.Path = []int{0}
	}
	return f
}

func (s Scenario) check() error {
	if s.Warmup < 0 || s.Duration <= s.Warmup {
		return fmt.Errorf("want 0 <= Warmup < Duration, got %v and %v", s.Warmup, s.Duration)
	}
	if s.Sample < 0 {
		return fmt.Errorf("want a Sample of 0 or more, got %v", s.Sample)
	}
	for i, l := range s.Links {
		if l.Rate <= 0 || l.Queue == nil {
			return fmt.Errorf("link %d: want a positive Rate and a Queue", i)
		}
		if l.SwapEvery < 0 || l.SwapEvery > 0 && l.OtherRate <= 0 {
			return fmt.Errorf("link %d: want a SwapEvery of 0, or a positive one and a positive OtherRate", i)
		}
	}
	for i, h := range s.Hooks {
		if h.At < 0 || h.Do == nil {
			return fmt.Errorf("hook %d: want a time of 0 or more and a function", i)
		}
	}
	for i, f := range s.Flows {
		if err := f.withDefaults().check(len(s.Links)); err != nil {
			return fmt.Errorf("flow %d: %w", i, err)
		}
	}
	return nil
}

func (f Flow) check(links int) error {
	if f.Source == nil {
		return errors.New("no Source")
	}
	if f.Size < 0 || f.Size > qdisc.MaxSize {
		return fmt.Errorf("want a Size up to %d, got %d", qdisc.MaxSize, f.Size)
	}
	if min(f.RTT, f.Start, f.Stagger, f.Stop) < 0 {
		return errors.New("RTT, Start, Stagger and Stop must not be negative")
	}
	for _, l := range f.Path {
		if l < 0 || l >= links {
			return fmt.Errorf("its Path has link %d, but there are %d links", l, links)
		}
	}
	return f.Source.check()
}
