//go:build gc && !purego

package prefetch

import "unsafe"

//go:noescape
func lines(p unsafe.Pointer, from, to int)
