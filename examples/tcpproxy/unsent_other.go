//go:build !linux

package main

import "net"

// limitUnsent does nothing on this system.
func limitUnsent(net.Conn) {}
