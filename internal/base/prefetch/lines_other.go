//go:build !amd64 || !gc || purego

package prefetch

import "unsafe"

func lines(unsafe.Pointer, int, int) {}
