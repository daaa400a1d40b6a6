package shaper

import (
	"context"

	"github.com/qdisc/qdisc"
)

// state is the stage of a Shaper's shutdown. It only moves forward.
type state uint8

const (
	open     state = iota
	draining       // refuses items, and paces those it holds
	closed         // refuses items, and does not pace
)

// Drain refuses new items from here on, and waits until the held ones have left, at their pace. A reader must go on
// dequeuing; it gets [ErrClosed] after the last one.
//
// If ctx is done first, Drain returns ctx.Err() and the items go on leaving; call Close to discard them. If Close
// finds any still held, Drain returns ErrClosed.
func (s *Shaper[T]) Drain(ctx context.Context) error {
	if s.startDrain() {
		return s.drainErr
	}
	select {
	case <-s.drained:
		return s.drainErr
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *Shaper[T]) startDrain() (finished bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.state = max(s.state, draining)
	s.tickAndNotify()
	return s.finished
}

// Close refuses new items from here on, wakes every reader, and hands back the held items without waiting.
//
// If a function was given to [Shaper.OnEvict], it has received them all, with the verdict [qdisc.Shed], when
// Close returns. Otherwise they stay for Dequeue, which returns them unpaced and then [ErrClosed], as a
// closed channel would. Close may be called any number of times, and always returns nil.
func (s *Shaper[T]) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.notify()
	s.state = closed
	s.pacer.SetRate(0)
	if s.q.Len() > 0 {
		s.finish(ErrClosed)
	}
	if s.evict != nil {
		s.tick()
		for item, meta, ok := s.q.Drop(); ok; item, meta, ok = s.q.Drop() {
			s.evict(item, meta, qdisc.Shed)
		}
	}
	return nil
}

// finish sets the result of Drain.
func (s *Shaper[T]) finish(err error) {
	if !s.finished {
		s.finished, s.drainErr = true, err
		close(s.drained)
	}
}

// end is for when no item is left and none can come. It frees the discipline for another Shaper.
func (s *Shaper[T]) end() {
	if s.detach == nil {
		return
	}
	if s.throttler != nil {
		s.throttler.OnWake(nil)
	}
	s.detach()
	s.q, s.throttler, s.detach = detached[T]{}, nil, nil
	s.finish(nil)
	s.readers.end()
}

// detached replaces the discipline once the Shaper has released it, so that late calls do not touch it.
type detached[T any] struct{}

func (detached[T]) Enqueue(T, qdisc.Meta) qdisc.Verdict         { return qdisc.Closed }
func (detached[T]) Dequeue() (item T, meta qdisc.Meta, ok bool) { return item, meta, false }
func (detached[T]) Drop() (item T, meta qdisc.Meta, ok bool)    { return item, meta, false }
func (detached[T]) OnEvict(func(T, qdisc.Meta, qdisc.Verdict))  {}
func (detached[T]) Len() int                                    { return 0 }
func (detached[T]) Stats() qdisc.Stats                          { return qdisc.Stats{} }
