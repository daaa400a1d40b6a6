// Package egress holds the code that the packet adapters share: creating their shaper, and draining it at shutdown.
package egress

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/flowkey"
	"github.com/qdisc/qdisc/shaper"
)

// New takes over the empty discipline q for the named adapter. The release function gets every packet that is
// evicted or given up at Close. After an error, q is as it was.
func New[T any](
	adapter string, q qdisc.Discipline[T], link shaper.Config, keys flowkey.Config, release func(T),
) (*shaper.Shaper[T], *flowkey.Hasher, error) {
	hasher, err := flowkey.New(keys)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", adapter, err)
	}
	// Unlike Len, Stats is safe to call on a discipline that proves to be another adapter's.
	if q != nil && q.Stats().Backlog.Packets > 0 {
		return nil, nil, errors.New(adapter + ": the discipline is not empty")
	}
	s, err := shaper.New(q, link)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", adapter, err)
	}
	s.OnEvict(func(packet T, _ qdisc.Meta, _ qdisc.Verdict) { release(packet) })
	return s, hasher, nil
}

// StartDrain makes s refuse new packets, and does not wait for the held ones.
func StartDrain[T any](s *shaper.Shaper[T]) {
	done, cancel := context.WithCancel(context.Background())
	cancel()
	_ = s.Drain(done)
}

// Drain drains s, and then waits for sent to be closed, which says that the last packets are out of the
// adapter's hands. It returns ctx.Err() if ctx is done first, and net.ErrClosed if a close gave packets up.
func Drain[T any](ctx context.Context, s *shaper.Shaper[T], sent <-chan struct{}) error {
	if err := s.Drain(ctx); errors.Is(err, shaper.ErrClosed) {
		return net.ErrClosed
	} else if err != nil {
		return err
	}
	return Wait(ctx, sent)
}

// Wait returns nil once done is closed, or else ctx.Err().
func Wait(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Reclassify returns meta with the Flow, Class and DSCP that a user's Classify function chose. The Size and the
// ECN bits stay the packet's.
func Reclassify(meta, chosen qdisc.Meta) qdisc.Meta {
	meta.Flow, meta.Class, meta.TOS = chosen.Flow, chosen.Class, chosen.TOS&^qdisc.CE|meta.TOS.ECN()
	return meta
}
