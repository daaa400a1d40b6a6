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
	depthAims  = 32      // the heights of all buckets add up to this many times the aim
	burstShare = 1.0 / 4 // of that sum: the longest burst of a light flow, of first packets, or of a lone flood
	saveParts  = 8       // a bucket grows toward that burst by one part in this many of the refills that it misses
	warnParts  = 8       // a flow gets one early drop when its bucket sinks below one part in this many

	// The probation of new flows, in packets that the queue accepts.
	minProbation  = 1024 // a flow is new for at least so many,
	debtProbation = 4    // and so many more for each packet that its bucket lacks
	floodOverrun  = 64   // a flow that ends with a higher overrun was a flood, and extends the probation of others
	extensionFade = 8    // that extension shrinks by one in so many packets
	waitPerBucket = 8    // in a flood of new flows, each waits so many for a bucket, for each that is in use,
	longestWait   = 48   // but at most so many

	// The share of new flows.
	crowdShare = 7.0 / 8 // of the link: new flows that offer more are a flood, and are held to half
	crowdFlows = 12      // otherwise they may together take as much as this many established flows
	crowdFade  = 8       // the measure of a crowd falls this many times more slowly than it rises
)
