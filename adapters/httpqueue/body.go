package httpqueue

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"sync/atomic"
)

// maxReadAhead is the longest body that is held in memory while its request waits.
const maxReadAhead = 64 << 10

// bodyPending reports whether some of r's body may have yet to be read from an HTTP/1 connection.
func bodyPending(r *http.Request) bool {
	if ahead, ok := r.Body.(*aheadBody); ok && ahead.complete() {
		return false
	}
	return r.ProtoMajor == 1 && r.ContentLength != 0 && r.Body != nil
}

// canReadAhead reports whether r has a pending body that is known to be short, and that its client is sending.
func canReadAhead(r *http.Request) bool {
	return bodyPending(r) && r.ContentLength > 0 && r.ContentLength <= maxReadAhead && r.Header.Get("Expect") == ""
}

// aheadBody is a request's body that a goroutine reads into memory while the request waits. Reaching the end
// of the body makes net/http watch the connection, and cancel the request's context if the client hangs up.
type aheadBody struct {
	source   io.ReadCloser
	stopping atomic.Bool   // asks the goroutine to end after the Read in progress
	done     chan struct{} // closed when it has ended

	// These belong to the goroutine until done is closed.
	buffer bytes.Buffer
	err    error // what ended the source, if anything has
}

// readAhead starts to read a short HTTP/1 body, or returns nil for any other.
//
// It replaces the Body of r itself. With a copy of r, net/http would not remove the files of a multipart form,
// and outer middleware would not see the Pattern that an inner ServeMux matched.
func readAhead(r *http.Request) *aheadBody {
	if !canReadAhead(r) {
		return nil
	}
	b := &aheadBody{source: r.Body, done: make(chan struct{})}
	r.Body = b
	go b.fill()
	return b
}

// fill reads the body ahead. It bounds the length itself, since outer middleware may have changed it, for example by
// decompressing the body.
func (b *aheadBody) fill() {
	defer close(b.done)
	chunk := make([]byte, 4<<10)
	for b.err == nil && b.buffer.Len() <= maxReadAhead && !b.stopping.Load() {
		var n int
		n, b.err = b.source.Read(chunk)
		b.buffer.Write(chunk[:n])
	}
}

// stop ends reading ahead, and returns a channel that is closed once the goroutine has stopped.
func (b *aheadBody) stop() <-chan struct{} {
	b.stopping.Store(true)
	return b.done
}

func (b *aheadBody) stopped() bool {
	select {
	case <-b.done:
		return true
	default:
		return false
	}
}

// complete reports whether the whole body has been read.
func (b *aheadBody) complete() bool { return b.stopped() && errors.Is(b.err, io.EOF) }

// Read replays what was read ahead and the error that ended it, and then goes on with the source.
func (b *aheadBody) Read(p []byte) (int, error) {
	<-b.stop()
	switch {
	case b.buffer.Len() > 0:
		return b.buffer.Read(p)
	case b.err != nil:
		return 0, b.err
	default:
		return b.source.Read(p)
	}
}

func (b *aheadBody) Close() error {
	<-b.stop()
	return b.source.Close()
}
