// Package turntest tests packetconn.Link under a pion/turn server. It is a module of its own so that nobody else
// depends on pion.
package turntest
