// Package tcptest tests package stream with other people's code, and measures it on loopback TCP beside
// golang.org/x/time/rate. It is a module of its own so that the adapter's users do not depend on those, and it
// has nothing to import.
package tcptest
