package stream_test

import (
	"bytes"
	"context"
	"io"
	"math"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc/adapters/stream"
	"github.com/qdisc/qdisc/tenants"
)

func TestReaderKeepsTheContract(t *testing.T) {
	run(t, stream.Config{Rate: 100 * kbit}, func(t *testing.T, b *bench) {
		want := randomBytes(3000)
		require.NoError(t, iotest.TestReader(b.Reader(bytes.NewReader(want), "alice"), want))
		got, err := io.ReadAll(b.Reader(iotest.DataErrReader(bytes.NewReader(want)), "alice"))
		require.NoError(t, err)
		assert.Equal(t, want, got)
	})
}

func TestAReaderPaysForTheBytesThatCame(t *testing.T) {
	run(t, stream.Config{Rate: 80 * kbit}, func(t *testing.T, b *bench) {
		for range 100 {
			silent, peer := io.Pipe()
			defer peer.Close()
			b.senders.Go(func() { _, _ = b.Reader(silent, "alice").Read(make([]byte, 1<<16)) })
		}
		synctest.Wait()
		start, r := time.Now(), b.Reader(iotest.OneByteReader(new(meter)), "alice")
		for buf := make([]byte, 1<<16); b.Stats().Dequeued.Bytes < 10_000; {
			n, err := r.Read(buf)
			require.NoError(t, err)
			require.Equal(t, 1, n)
		}
		assert.InEpsilon(t, 1, time.Since(start).Seconds(), 0.03)
	})
}

func TestAReadThatBeganUnderAHigherCeilingObeysTheNewOne(t *testing.T) {
	run(t, stream.Config{}, func(t *testing.T, b *bench) {
		want := randomBytes(10_000)
		src, peer := io.Pipe()
		go func() {
			defer peer.Close()
			time.Sleep(time.Second)
			assert.NoError(t, b.SetPlan("alice", tenants.Plan{Max: 80 * kbit}))
			_, _ = peer.Write(want)
		}()
		start := time.Now()
		var got bytes.Buffer
		got.Grow(1 << 16)
		_, err := got.ReadFrom(b.Reader(iotest.DataErrReader(src), "alice"))
		require.NoError(t, err)
		assert.Equal(t, want, got.Bytes())
		assert.InEpsilon(t, 2, time.Since(start).Seconds(), 0.02)
	})
}

func TestAShortWriteIsChargedForWhatWasWritten(t *testing.T) {
	for name, cfg := range map[string]stream.Config{"link": {Rate: 80 * kbit}, "ceiling": {Default: tenants.Plan{Max: 80 * kbit}}} {
		t.Run(name, func(t *testing.T) {
			run(t, cfg, func(t *testing.T, b *bench) {
				w, start := b.Writer(writerFunc(func([]byte) (int, error) { return 10, nil }), "alice"), time.Now()
				for range 1000 {
					n, err := w.Write(make([]byte, 5000))
					require.ErrorIs(t, err, io.ErrShortWrite)
					require.Equal(t, 10, n)
				}
				assert.InEpsilon(t, 1, time.Since(start).Seconds(), 0.02)
				assert.EqualValues(t, 10_000, b.Stats().Dequeued.Bytes)
			})
		})
	}
}

func TestWaitN(t *testing.T) {
	run(t, stream.Config{Rate: 8 * mbit}, func(t *testing.T, b *bench) {
		start := time.Now()
		require.NoError(t, b.WaitN(t.Context(), "alice", 0))
		require.EqualError(t, b.WaitN(t.Context(), "alice", -1), "stream: n is -1, want 0 or more")
		require.NoError(t, b.WaitN(t.Context(), "alice", 1_000_000))
		assert.InEpsilon(t, 1, time.Since(start).Seconds(), 0.005)

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		start = time.Now()
		require.ErrorIs(t, b.WaitN(ctx, "alice", math.MaxInt), context.DeadlineExceeded)
		assert.Equal(t, time.Second, time.Since(start))
		require.ErrorIs(t, b.WaitN(ctx, "bob", 0), context.DeadlineExceeded)

		start = time.Now()
		require.NoError(t, b.WaitN(t.Context(), "alice", 1400))
		assert.Less(t, time.Since(start), 2*time.Millisecond, "the rest of a canceled wait is not charged")

		require.NoError(t, b.SetRate(0))
		require.NoError(t, b.WaitN(t.Context(), "alice", math.MaxInt))

		require.NoError(t, b.Close())
		require.ErrorIs(t, b.WaitN(t.Context(), "alice", 1), stream.ErrClosed)
		_, err := b.Reader(new(meter), "alice").Read(make([]byte, 1))
		require.ErrorIs(t, err, stream.ErrClosed)
	})
}
