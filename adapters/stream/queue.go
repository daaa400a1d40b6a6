package stream

import (
	"slices"

	"github.com/qdisc/qdisc/internal/algorithm/fair"
)

// senderCredit is how many quanta a connection may fall behind the others of its user, and then make up.
const senderCredit = 4

// senderQueue orders a user's waiting connections by the bytes that each has sent lately.
//
// Most users never have two calls in progress at once. They need no ranking, and do not pay for its memory.
type senderQueue struct {
	only    *sender // the one that waits, if any, while ranking is nil
	ranking *ranking
}

type ranking struct {
	fair.Turns[*sender]
	lists fair.Lists[*sender]
}

// startRanking is called when the user has a second call in progress.
func (q *senderQueue) startRanking() {
	if q.ranking != nil {
		return
	}
	q.ranking = new(ranking)
	q.ranking.Quantum = minQuantum
	q.ranking.UseLists(&q.ranking.lists)
	if q.only != nil {
		q.ranking.Add(&q.only.node)
		q.only = nil
	}
}

// join sets up a sender that is new to the user.
func (q *senderQueue) join(s *sender) {
	if q.ranking != nil {
		q.ranking.Init(&s.node, s, 1)
		return
	}
	var future fair.Turns[*sender] // as the ranking will be when it starts
	future.Init(&s.node, s, 1)
}

func (q *senderQueue) empty() bool {
	return q.only == nil && (q.ranking == nil || q.ranking.Len() == 0)
}

func (q *senderQueue) add(s *sender) {
	if q.ranking == nil {
		q.only = s
	} else {
		q.ranking.Add(&s.node)
	}
}

func (q *senderQueue) remove(s *sender) {
	if q.ranking == nil {
		q.only = nil
	} else {
		q.ranking.Remove(&s.node)
	}
}

// first returns the sender whose turn it is. The queue must not be empty.
func (q *senderQueue) first() *sender {
	if q.ranking == nil {
		return q.only
	}
	return q.ranking.First().Owner
}

// waiting returns the senders in the queue.
func (q *senderQueue) waiting() []*sender {
	switch {
	case q.empty():
		return nil
	case q.ranking == nil:
		return []*sender{q.only}
	default:
		return slices.Collect(q.ranking.All)
	}
}

// balance returns the bytes by which s is behind the user's other connections, or if negative ahead of them. It
// first bounds that to fit the quantum, which may have changed.
func (q *senderQueue) balance(s *sender, quantum int) int64 {
	if q.ranking == nil {
		return 0
	}
	q.ranking.Credit = int32(senderCredit * quantum)
	q.ranking.Bound(&s.node, int64(q.ranking.Credit), maxDebt(quantum))
	return q.ranking.Balance(&s.node)
}

func (q *senderQueue) boundWaiting(quantum int) {
	for _, s := range q.waiting() {
		q.balance(s, quantum)
	}
}

// charge counts n bytes against a sender that is not in the queue. The user has that many calls in progress.
func (q *senderQueue) charge(s *sender, n int, calls int64) {
	if q.ranking == nil {
		return
	}
	if q.ranking.Len() == 0 {
		q.ranking.Uncontended(&s.node)
	} else {
		q.ranking.Elapse(int64(n), elapseDamping*calls)
	}
	q.ranking.Charge(&s.node, int64(n))
}

func (q *senderQueue) refund(s *sender, n int) {
	if q.ranking != nil {
		q.ranking.Charge(&s.node, -int64(n))
	}
}
