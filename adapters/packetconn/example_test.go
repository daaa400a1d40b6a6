package packetconn_test

import (
	"context"
	"fmt"
	"log"
	"net"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/packetconn"
	"github.com/qdisc/qdisc/faba"
)

func Example() {
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	q, err := faba.New[*packetconn.Packet](faba.ForPackets())
	if err != nil {
		log.Fatal(err)
	}
	conn, err := packetconn.New(socket, q, packetconn.Config{Rate: 10 * qdisc.Mbit, Overhead: 28})
	if err != nil {
		log.Fatal(err)
	}
	defer conn.Close()

	// Use conn wherever the socket was used. Here it writes to itself.
	if _, err := conn.WriteTo([]byte("hello"), conn.LocalAddr()); err != nil {
		fmt.Println(err)
		return
	}
	buf := make([]byte, 1500)
	n, _, err := conn.ReadFrom(buf)
	fmt.Println(string(buf[:n]), err, conn.Stats().Dequeued)
	// Output: hello <nil> {1 5}
}

// A server with a socket for each allocation gives each user one share, however many sockets it has.
func ExampleLink() {
	q, err := faba.New[*packetconn.Packet](faba.ForPackets())
	if err != nil {
		log.Fatal(err)
	}
	link, err := packetconn.NewLink(q, packetconn.Config{Rate: 20 * qdisc.Mbit, Overhead: 28})
	if err != nil {
		log.Fatal(err)
	}
	defer link.Close() // which closes the sockets

	const alice, bob = 1, 2
	for _, user := range []uint64{alice, alice, bob} {
		socket, err := net.ListenPacket("udp", "127.0.0.1:0")
		if err != nil {
			log.Panic(err)
		}
		conn, err := link.Conn(socket, packetconn.Share{Flow: user})
		if err != nil {
			log.Panic(err)
		}
		if _, err := conn.WriteTo([]byte("hello"), conn.LocalAddr()); err != nil {
			log.Panic(err)
		}
	}
	fmt.Println(link.Drain(context.Background()), link.Stats().Dequeued)
	// Output: <nil> {3 15}
}
