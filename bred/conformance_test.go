package bred_test

import (
	"testing"

	"github.com/qdisc/qdisc/bred"
	"github.com/qdisc/qdisc/internal/testkit/conformance"
)

func subject() conformance.Subject {
	return conformance.Subject{Marks: true, Fair: true, New: func(o conformance.Options) (conformance.Queue, error) {
		return bred.New[*conformance.Item](bred.Config{Limit: o.Limit, LimitBytes: o.LimitBytes, ECN: o.ECN, Seed: o.Seed})
	}}
}

func TestConformance(t *testing.T) { conformance.Run(t, subject()) }

func FuzzContract(f *testing.F) { conformance.Fuzz(f, subject()) }
