package faba

// The constants that were chosen by measurement. docs/faba.md says what each one trades.
const (
	// The backlog.
	aimShare     = 1.0 / 4 // of the buffer: the backlog to steer for among many flows, and twice that for one
	idleShare    = 1.0 / 8 // of the aim: up to this backlog nothing is dropped. Tokens are handed out in such lots
	crowdedShare = 3.0 / 4 // of the buffer: from this backlog on, buckets shrink to nothing
	gain         = 0.2     // the part of the tokens that is withheld at twice the aim
	releaseParts = 24      // each time the queue runs empty, buckets get one part in this many of what they lack

	// The buckets.
	depthBuffers = 8       // the heights of all buckets add up to this many buffers,
	depthTargets = 32      // or to this many times the backlog that Target stands for, if that is less
	burstShare   = 1.0 / 4 // of that sum: the longest burst of a light flow, of first packets, or of a lone flood
	saveParts    = 8       // a bucket grows toward that burst by one part in this many of its overflow

	// A flow gets one early drop when its bucket sinks below warnFill. With ECN it gets one mark at twice that,
	// and more while it sinks on below warnFill. The next dip begins at rearm times the first signal's fill.
	warnFill = 1.0 / 8
	rearm    = 2

	// New flows.
	minProbation = 1024    // a flow is new while the queue accepts at least this many packets,
	lightSpacing = 16      // and this many more for each of its own
	crowdShare   = 7.0 / 8 // of the link: new flows that offer more are a flood, and are held to half
	crowdFlows   = 12      // otherwise they may together take as much as this many established flows
)
