package sim

import (
	"slices"
	"time"
)

// Result is what a run measured after its warm-up, for each link and flow in the scenario's order.
type Result struct {
	Links []LinkResult
	Flows Flows
}

// LinkResult is what happened at a link.
type LinkResult struct {
	// Use is the part of the time that the link was sending, from 0 to 1.
	Use float64

	// MeanQueue and MeanQueueBytes are the backlog in packets and in bytes, averaged over time.
	MeanQueue, MeanQueueBytes float64

	// MeanDelay and P99Delay are the time in the queue, over the packets that were sent.
	MeanDelay, P99Delay time.Duration

	// Series is the backlog in packets at the end of each Scenario.Sample.
	Series []float64

	// Queue is the discipline as the run left it.
	Queue Queue
}

// FlowResult is what happened to a flow.
type FlowResult struct {
	// Flow is the flow's description, with its defaults filled in.
	Flow Flow

	// Goodput is the rate of packets that reached the receiver for the first time, and Offered that of all
	// packets sent. Both are in Mbit/s over the whole measured time, whenever the flow started and stopped.
	Goodput, Offered float64

	// These count packets. Lost includes the evicted, and Marked those delivered with CE.
	Sent, Lost, Delivered, Marked int

	// Timeouts counts a TCP sender's retransmission timeouts.
	Timeouts int

	// MeanDelay, P99Delay and MaxDelay are the time that a delivered packet spent in queues.
	MeanDelay, P99Delay, MaxDelay time.Duration

	// Transfers counts those that a [Transfers] source finished, and TransferTime is their mean length.
	Transfers    int
	TransferTime time.Duration

	// Series is the goodput, in Mbit/s, during each Scenario.Sample.
	Series []float64
}

// Flows is the results of several flows.
type Flows []FlowResult

// Group returns the flows that have one of the given labels.
func (fs Flows) Group(labels ...string) Flows {
	return slices.DeleteFunc(slices.Clone(fs), func(f FlowResult) bool { return !slices.Contains(labels, f.Flow.Group) })
}

// Goodput returns the flows' total goodput in Mbit/s.
func (fs Flows) Goodput() float64 { return fs.sum(func(f FlowResult) float64 { return f.Goodput }) }

// Offered returns the total that the flows sent, in Mbit/s.
func (fs Flows) Offered() float64 { return fs.sum(func(f FlowResult) float64 { return f.Offered }) }

// Loss returns the part of the flows' packets that was dropped, from 0 to 1.
func (fs Flows) Loss() float64 {
	lost := fs.sum(func(f FlowResult) float64 { return float64(f.Lost) })
	return lost / max(1, lost, fs.sum(func(f FlowResult) float64 { return float64(f.Sent) }))
}

// MeanDelay returns the mean time that the flows' delivered packets spent in queues.
func (fs Flows) MeanDelay() time.Duration {
	total := fs.sum(func(f FlowResult) float64 { return float64(f.MeanDelay) * float64(f.Delivered) })
	return time.Duration(total / max(1, fs.sum(func(f FlowResult) float64 { return float64(f.Delivered) })))
}

// Series returns the flows' total goodput, in Mbit/s, during each Scenario.Sample.
func (fs Flows) Series() []float64 {
	if len(fs) == 0 {
		return nil
	}
	total := make([]float64, len(fs[0].Series))
	for _, f := range fs {
		for i, v := range f.Series {
			total[i] += v
		}
	}
	return total
}

// Jain returns Jain's index of the flows' goodputs.
func (fs Flows) Jain() float64 {
	goodputs := make([]float64, len(fs))
	for i, f := range fs {
		goodputs[i] = f.Goodput
	}
	return Jain(goodputs)
}

func (fs Flows) sum(of func(FlowResult) float64) float64 {
	total := 0.0
	for _, f := range fs {
		total += of(f)
	}
	return total
}

// Jain returns Jain's fairness index: 1 if the n shares are equal, 1/n if one has everything, and 0 if none
// has anything.
func Jain(shares []float64) float64 {
	var sum, squares float64
	for _, x := range shares {
		sum, squares = sum+x, squares+x*x
	}
	if squares == 0 {
		return 0
	}
	return sum * sum / (float64(len(shares)) * squares)
}
