// Package check validates the fields of a Config and fills in their defaults, so that every constructor
// words its errors alike.
package check

import (
	"cmp"
	"fmt"

	"github.com/qdisc/qdisc"
)

const (
	// DefaultLimit is the default for a Limit of 0.
	DefaultLimit = 1000

	// MaxLimitBytes is the largest LimitBytes, 1 TiB, which leaves room for fixed-point fractions.
	MaxLimitBytes = 1 << 40
)

// Config records the first error among a package's Config fields.
type Config struct {
	pkg string
	err error
}

// For starts checking the Config of the named package.
func For(pkg string) *Config { return &Config{pkg: pkg} }

// Err returns the first error, or nil.
func (c *Config) Err() error { return c.err }

// Failf records an error that is more than a value out of range.
func (c *Config) Failf(format string, args ...any) {
	if c.err == nil {
		c.err = fmt.Errorf(c.pkg+": "+format, args...)
	}
}

// Limits checks the two fields that every discipline has, and returns Limit with its default applied.
func (c *Config) Limits(limit, limitBytes int) int {
	limit = Field(c, "Limit", limit, DefaultLimit, 1, qdisc.MaxLimit)
	Field(c, "LimitBytes", int64(limitBytes), 0, 0, MaxLimitBytes)
	return limit
}

// Field returns value, or def if value is zero. For a value outside lo to hi, or NaN, it records an error and returns
// def, so that the checks that follow can compute with the result.
func Field[N cmp.Ordered](c *Config, name string, value, def, lo, hi N) N {
	var zero N
	switch {
	case value == zero:
		return def
	case value >= lo && value <= hi:
		return value
	default:
		c.Failf("%s is %v, want %v to %v", name, value, lo, hi)
		return def
	}
}

// Below records an error unless the field named low is less than the one named high.
func Below[N cmp.Ordered](c *Config, lowName string, low N, highName string, high N) {
	if low >= high {
		c.Failf("%s is %v, want less than %s, which is %v", lowName, low, highName, high)
	}
}
