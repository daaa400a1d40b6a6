package main

import (
	"encoding/binary"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/spec"
)

// packetOf returns an IPv4 packet of the flood, which is sender 0, or of a TCP flow.
func packetOf(sender, size int, tos qdisc.TOS) []byte {
	ip := make([]byte, size)
	copy(ip, []byte{0x45, byte(tos), 9: 6})
	if sender == 0 {
		ip[9] = 17
	}
	binary.BigEndian.PutUint16(ip[2:], uint16(size))
	binary.BigEndian.PutUint16(ip[20:], uint16(floodPort+sender))
	return ip
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func TestFloodIsHeldUntilEveryFlowSendsData(t *testing.T) {
	m := newMeter(2)
	assert.True(t, m.arrive(packetOf(0, 32, 0)), "the flood's handshake")
	assert.False(t, isClosed(m.floodStarted))
	assert.False(t, m.arrive(packetOf(0, 1500, 0)))
	assert.True(t, isClosed(m.floodStarted))

	for _, ip := range [][]byte{packetOf(1, 1500, 0), packetOf(1, 1500, 0), packetOf(2, 60, 0), packetOf(3, 1500, 0), {0x60}} {
		assert.True(t, m.arrive(ip))
	}
	assert.False(t, isClosed(m.tcpStarted))
	assert.True(t, m.arrive(packetOf(2, 1500, 0)))
	assert.True(t, isClosed(m.tcpStarted))
	assert.True(t, m.arrive(packetOf(0, 1500, 0)))
}

func TestRowOfAKnownSecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMeter(2)
		pass := func(count, sender int, tos qdisc.TOS, waited time.Duration) {
			for range count {
				ip := packetOf(sender, 1250, tos) // 100 make a megabit
				m.arrive(ip)
				m.depart(ip, waited)
			}
		}
		pass(1000, 1, 0, time.Hour)
		time.Sleep(time.Second)
		m.lap() // which ends the warm-up

		pass(400, 0, 0, time.Hour)
		pass(100, 1, qdisc.CE, 50*time.Millisecond)
		pass(300, 2, qdisc.ECT0, 10*time.Millisecond)
		pass(10, 99, 0, time.Hour)
		for range 100 {
			m.arrive(packetOf(1, 1250, 0))
		}
		time.Sleep(time.Second)

		s, err := spec.Parse("faba")
		require.NoError(t, err)
		var out strings.Builder
		c := trial{s, "bbr", true}
		r := m.lap().summarize(9*qdisc.Mbit, 20*qdisc.Mbit)
		ping := pinger{trips: []time.Duration{34 * time.Millisecond, 31 * time.Millisecond, 32 * time.Millisecond, time.Hour}}
		r.ping = ping.lap(30 * time.Millisecond)
		newTable(&out, []trial{c}).row(c, r)
		assert.Equal(t, ""+
			"qdisc  cc   ecn  TCP Mbit/s  of fair  flood Mbit/s   Jain  Jain TCP    link  delay ms  p99 ms   lost     CE  ping ms  p99 ms\n"+
			"faba   bbr  on         4.00    66.7%          4.00  0.821     0.800   90.0%      20.0    50.0  20.0%  25.0%      2.0     4.0\n",
			out.String())
	})
}

func TestFairShareLeavesTCPWhatTheFloodDoesNotAsk(t *testing.T) {
	const megabit = 125_000
	for _, flood := range []int64{0, 2} {
		each := (10 - flood) / 2 * megabit
		second := tally{span: time.Second, bytes: []int64{flood * megabit, each, each}}
		r := second.summarize(10*qdisc.Mbit, qdisc.Rate(flood)*qdisc.Mbit)
		assert.InDelta(t, 1, r.ofFairShare, 1e-9)
		assert.InDelta(t, 1, r.jainAll, 1e-9)
	}
	assert.Zero(t, tally{span: time.Second, bytes: make([]int64, 3)}.summarize(qdisc.Mbit, qdisc.Mbit), "silence")
}
