package shaper

import (
	"context"
	"time"

	"github.com/qdisc/qdisc"
)

// Dequeue waits for an item and for its turn on the link. It fails with [ErrClosed] once no item is left
// after Drain or Close, and with ctx.Err() if ctx is done, even if an item is ready. A call that fails takes
// nothing from the queue.
func (s *Shaper[T]) Dequeue(ctx context.Context) (item T, meta qdisc.Meta, err error) {
	if err := ctx.Err(); err != nil {
		return item, meta, err
	}
	s.mu.Lock()
	defer s.leaveAsReader()
	for ; err == nil; err = s.await(ctx) {
		s.tick()
		var ok bool
		if s.pacer.Rate() == 0 {
			item, meta, ok = s.q.Dequeue()
		} else {
			s.pacer.Advance(s.clock.Now())
			item, meta, ok = s.takePaced()
		}
		if ok {
			break
		}
	}
	return item, meta, err
}

// DequeueBatch waits and fails as Dequeue does, and then fills items and metas, under one lock, with as many
// as are held and have their turn. It does not wait for more. Unless items is empty, it returns either n > 0
// or an error. A caller with no use for the metas may pass nil.
func (s *Shaper[T]) DequeueBatch(ctx context.Context, items []T, metas []qdisc.Meta) (n int, err error) {
	if err := ctx.Err(); err != nil || len(items) == 0 {
		return 0, err
	}
	s.mu.Lock()
	defer s.leaveAsReader()
	for ; err == nil; err = s.await(ctx) {
		if n = s.fill(items, metas); n > 0 {
			break
		}
	}
	return n, err
}

// fill takes the items that may leave now, with their metas as far as that slice reaches.
func (s *Shaper[T]) fill(items []T, metas []qdisc.Meta) int {
	s.tick()
	paced := s.pacer.Rate() != 0
	if paced {
		s.pacer.Advance(s.clock.Now())
	}
	for i := range items {
		var item T
		var meta qdisc.Meta
		var ok bool
		if paced {
			item, meta, ok = s.takePaced()
		} else {
			item, meta, ok = s.q.Dequeue()
		}
		if !ok {
			return i
		}
		items[i] = item
		if i < len(metas) {
			metas[i] = meta
		}
	}
	return len(items)
}

// takePaced takes an item and pays for it, unless the link is in debt.
func (s *Shaper[T]) takePaced() (item T, meta qdisc.Meta, ok bool) {
	if !s.pacer.InDebt() {
		if item, meta, ok = s.q.Dequeue(); ok {
			s.pacer.Pay(max(s.framing.WireSize(meta.Size), 1))
		}
	}
	s.pacer.SetBacklogged(s.q.Len() > 0)
	return item, meta, ok
}

// await is for a reader that got nothing. It lets go of the lock until it is worth looking again, and fails
// if nothing can come any more or ctx is done.
func (s *Shaper[T]) await(ctx context.Context) error {
	var turn <-chan time.Time
	switch {
	case s.pacer.InDebt() && s.q.Len() > 0:
		turn = s.readers.awaitTurn(s.pacer.Delay())
	case s.state != open:
		return ErrClosed
	default:
		s.readers.awaitItem()
	}
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		s.readers.waiting--
	}()
	return s.readers.wait(ctx, turn)
}

// leaveAsReader releases the lock. The reader may have used up the wake-up or the timer that others rely on,
// or taken the last item that Drain waits for.
func (s *Shaper[T]) leaveAsReader() {
	if s.readers.waiting > 0 || s.state != open {
		s.handOver()
	}
	s.mu.Unlock()
}

// handOver tells those who wait, in Dequeue or in Drain, what they need to know after a change.
func (s *Shaper[T]) handOver() {
	switch {
	case s.q.Len() > 0:
		s.readers.wakeOne()
	case s.state != open:
		s.letGo()
		s.finish(nil)
		s.readers.wakeOne()
	default:
		s.readers.wantItem = s.readers.waiting > 0
	}
}
