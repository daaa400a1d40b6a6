package wireguard_test

import (
	"fmt"
	"log"

	"golang.zx2c4.com/wireguard/conn"
	"golang.zx2c4.com/wireguard/device"
	"golang.zx2c4.com/wireguard/tun/tuntest"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/adapters/wireguard"
	"github.com/qdisc/qdisc/faba"
)

func Example() {
	inner := tuntest.NewChannelTUN().TUN() // or from tun.CreateTUN

	cfg := faba.ForPackets()
	cfg.ECN = true
	q, err := faba.New[*wireguard.Packet](cfg)
	if err != nil {
		log.Fatal(err)
	}
	shaped, err := wireguard.New(inner, q, wireguard.Config{Rate: 20 * qdisc.Mbit, Overhead: 60})
	if err != nil {
		log.Fatal(err)
	}
	wg := device.NewDevice(shaped, conn.NewDefaultBind(), device.NewLogger(device.LogLevelSilent, ""))
	defer wg.Close() // which closes shaped and inner

	// Configure wg as usual. The rate can follow the link while the tunnel runs.
	fmt.Println(shaped.SetRate(18*qdisc.Mbit), shaped.Stats().Backlog)
	// Output: <nil> {0 0}
}
