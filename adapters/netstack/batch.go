package netstack

import "time"

const (
	// batchSize is that of gVisor's fifo, for which its link endpoints are tuned: 64 KiB in segments.
	batchSize = 47

	// batchTime is how long a batch may always take.
	batchTime = time.Millisecond

	// probeEvery is how often, in batches, to try two packets at once on a link that has gained nothing from
	// batching.
	probeEvery = 256
)

// batchLimit finds how many packets to give the link at once. The packets of a batch have left the discipline,
// so on a link that blocks for each, a light flow would wait for them all. A batch may therefore take batchTime,
// or not much longer than a single packet does.
type batchLimit struct {
	packets int
	single  time.Duration // what the latest batch of one took
	hold    int           // batches before the limit may grow
}

// observe adjusts the limit after a batch of n packets.
func (b *batchLimit) observe(n int, took time.Duration) {
	if n == 1 {
		b.single = took
	}
	switch allowed := max(batchTime, b.single*3/2); {
	case took > allowed:
		if b.packets == 2 {
			b.hold = probeEvery
		}
		b.packets = max(int(time.Duration(n)*allowed/took), 1)
	case b.hold > 0:
		b.hold--
	case n == b.packets:
		b.packets = min(b.packets+1, batchSize)
	}
}
