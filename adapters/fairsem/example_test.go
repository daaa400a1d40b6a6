package fairsem_test

import (
	"context"
	"fmt"

	"github.com/qdisc/qdisc/adapters/fairsem"
)

func Example() {
	sem, err := fairsem.New(fairsem.Config{Concurrency: 16})
	if err != nil {
		panic(err)
	}
	defer sem.Close()

	seat, err := sem.Acquire(context.Background(), "alice")
	if err != nil {
		fmt.Println("not served:", err)
		return
	}
	defer seat.Release()
	fmt.Println("running alice's job")
	// Output: running alice's job
}

// Tenants share a model's tokens, and those who pay get four times the share of the others.
func ExampleSeat_ReleaseCost() {
	paying := map[string]bool{"alice": true}
	sem, err := fairsem.New(fairsem.Config{Concurrency: 8, Plan: func(tenant string) fairsem.Plan {
		if paying[tenant] {
			return fairsem.Plan{Weight: 4}
		}
		return fairsem.Plan{MaxSeats: 2}
	}})
	if err != nil {
		panic(err)
	}

	seat, err := sem.Acquire(context.Background(), "alice")
	if err != nil {
		panic(err)
	}
	defer seat.Release() // in case of an early return
	const tokens = 1200  // known once the model has answered
	seat.ReleaseCost(tokens)
	fmt.Println(sem.Stats().Dequeued.Packets, "served")
	// Output: 1 served
}
