package wireguard

import (
	"errors"

	"golang.zx2c4.com/wireguard/tun"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/internal/egress"
)

const (
	// headroom is the offset that WireGuard reads at. Devices rely on it: those of macOS and the BSDs put a
	// header of their own there.
	headroom = 16

	// maxPacket is the most that a read can return. The MTU is no bound, since it may grow during a read.
	maxPacket = 1<<16 - 1

	bufferSize = headroom + maxPacket
)

// receive moves the inner device's packets to the queue as fast as they come, so that they wait there and
// not in the kernel. It returns when the device fails or is closed.
func (d *Device) receive() {
	defer close(d.stopped)
	var (
		bufs     = make([][]byte, d.BatchSize())
		sizes    = make([]int, len(bufs))
		packets  = make([]*Packet, 0, len(bufs))
		metas    = make([]qdisc.Meta, 0, len(bufs))
		verdicts = make([]qdisc.Verdict, len(bufs))
	)
	memory, free := reserve(len(bufs) * bufferSize)
	defer free()
	for i := range bufs {
		bufs[i] = memory[i*bufferSize:][:bufferSize:bufferSize]
	}
	for {
		n, err := d.inner.Read(bufs, sizes, headroom)
		packets, metas = packets[:0], metas[:0]
		for i := range n { // Packets may come with an error, and an entry may be empty.
			if sizes[i] > 0 {
				ip := bufs[i][headroom : headroom+sizes[i]]
				metas = append(metas, d.meta(ip))
				packets = append(packets, (*Packet)(d.buffers.Copy(ip)))
			}
		}
		overflow := errors.Is(err, tun.ErrTooManySegments)
		if overflow {
			d.overflow.Store(true)
		}
		d.shaper.EnqueueBatch(packets, metas, verdicts)
		for i, p := range packets {
			if !verdicts[i].Accepted() {
				d.release(p)
			}
		}
		clear(packets)
		if err != nil && !overflow {
			d.fail(err)
			return
		}
	}
}

// meta describes a packet to the discipline.
func (d *Device) meta(ip []byte) qdisc.Meta {
	meta, _ := d.hasher.Parse(ip) // What does not parse has the zero Meta, and is for WireGuard to judge.
	meta.Size = len(ip)
	if d.classify != nil {
		meta = egress.Reclassify(meta, d.classify(ip, meta))
	}
	return meta
}

// fail has Read return err after the queued packets.
func (d *Device) fail(err error) {
	d.failure = err
	egress.StartDrain(d.shaper)
}
