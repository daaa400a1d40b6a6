// Package fastfloat has max and min for the packet path. The built-in ones take care of NaN and signed zeros, which
// takes several times as many instructions.
package fastfloat

// Max returns the greater of two numbers, neither of which is NaN.
func Max(a, b float64) float64 {
	if a > b {
		return a
	}
	return b
}

// Min returns the lesser of two numbers, neither of which is NaN.
func Min(a, b float64) float64 {
	if a < b {
		return a
	}
	return b
}
