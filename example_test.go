package qdisc_test

import (
	"fmt"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/fifo"
)

// Every discipline has the same interface, so this code works with any of them.
func Example() {
	var q qdisc.Discipline[string]
	q, err := fifo.New[string](fifo.Config{Limit: 2})
	if err != nil {
		panic(err)
	}
	for _, item := range []string{"a", "b", "c"} {
		if verdict := q.Enqueue(item, qdisc.Meta{Flow: 1, Size: 1200}); !verdict.Accepted() {
			fmt.Println("refused", item, "as", verdict)
		}
	}
	for item, _, ok := q.Dequeue(); ok; item, _, ok = q.Dequeue() {
		fmt.Println("sent", item)
	}
	fmt.Println(q.Stats().Dequeued.Bytes, "bytes")
	// Output:
	// refused c as full
	// sent a
	// sent b
	// 2400 bytes
}
