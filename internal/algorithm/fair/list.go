package fair

// list is a circular, doubly linked list of nodes. Only its front node needs the list in order to leave it, so a
// whole list can be moved by copying it.
type list[V any] struct{ front *Node[V] }

func (l *list[V]) pushBack(n *Node[V]) {
	if front := l.front; front != nil {
		back := front.prev
		n.prev, n.next, back.next, front.prev = back, front, n, n
	} else {
		n.prev, n.next, l.front = n, n, n
	}
}

// remove unlinks n, which is in l or else not at the front of its list.
func (l *list[V]) remove(n *Node[V]) {
	prev, next := n.prev, n.next
	if next == n {
		l.front = nil
		return
	}
	prev.next, next.prev = next, prev
	if l.front == n {
		l.front = next
	}
}

// each yields the owners in order, and reports whether yield wants more.
func (l *list[V]) each(yield func(V) bool) bool {
	for n := l.front; n != nil; n = n.next {
		if !yield(n.Owner) {
			return false
		}
		if n.next == l.front {
			break
		}
	}
	return true
}
