package seats

// link puts its owner in at most one list at a time.
type link[T any] struct {
	owner      *T
	list       *list[T]
	prev, next *link[T]
}

// list is a doubly linked list whose links are part of their owners, so that it never allocates.
type list[T any] struct {
	head, tail *link[T]
	len        int
}

// front returns the owner that was added first, or nil.
func (l *list[T]) front() *T {
	if l.head == nil {
		return nil
	}
	return l.head.owner
}

// back returns the owner that was added last, or nil.
func (l *list[T]) back() *T {
	if l.tail == nil {
		return nil
	}
	return l.tail.owner
}

// moveTo takes k out of its list, if any, and adds it to the back of l, unless that is nil.
func (k *link[T]) moveTo(l *list[T]) {
	if old := k.list; old != nil {
		if k.prev == nil {
			old.head = k.next
		} else {
			k.prev.next = k.next
		}
		if k.next == nil {
			old.tail = k.prev
		} else {
			k.next.prev = k.prev
		}
		old.len--
	}
	k.list, k.prev, k.next = l, nil, nil
	if l == nil {
		return
	}
	if k.prev = l.tail; l.tail == nil {
		l.head = k
	} else {
		l.tail.next = k
	}
	l.tail = k
	l.len++
}
