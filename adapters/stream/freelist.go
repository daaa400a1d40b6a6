package stream

import "sync"

// freeList recycles values under the Link's lock. It keeps a few permanently, so that light use never allocates again,
// and leaves the rest to a sync.Pool, so that the memory of a peak is given back.
type freeList[T any] struct {
	kept     [32]*T
	count    int
	overflow sync.Pool
}

// get returns a value that was put, or else a zero one.
func (s *freeList[T]) get() *T {
	if s.count > 0 {
		s.count--
		return s.kept[s.count]
	}
	if v, ok := s.overflow.Get().(*T); ok {
		return v
	}
	return new(T)
}

func (s *freeList[T]) put(v *T) {
	if s.count == len(s.kept) {
		s.overflow.Put(v)
		return
	}
	s.kept[s.count] = v
	s.count++
}
