package experiments

import (
	"github.com/qdisc/qdisc/benchmarks/internal/lab"
	"github.com/qdisc/qdisc/benchmarks/internal/survey"
)

// randomScenarios reports on seeds that had no say in FABA's design, which was tuned on seeds below 21,000.
func randomScenarios(l *lab.Lab) {
	const first, count = 30_000, 400
	s, err := survey.Run(first, max(1, int(count*min(l.Scale(), 1))), l.Scale())
	l.Fail(err)
	if err == nil {
		l.Table("random", s.Summary())
		l.Table("random-worst", s.Worst(3))
	}
}
