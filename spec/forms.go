package spec

import (
	"github.com/qdisc/qdisc/bred"
	"github.com/qdisc/qdisc/choke"
	"github.com/qdisc/qdisc/faba"
	"github.com/qdisc/qdisc/fifo"
	"github.com/qdisc/qdisc/fred"
	"github.com/qdisc/qdisc/greenmh"
	"github.com/qdisc/qdisc/lqd"
	"github.com/qdisc/qdisc/red"
	"github.com/qdisc/qdisc/sfb"
	"github.com/qdisc/qdisc/sfed"
)

func fifoForm() *form {
	c := new(fifo.Config)
	return &form{config: c, limit: &c.Limit, limitBytes: &c.LimitBytes, sizedByBytes: true, own: []word{
		{"drop_front head_drop", on(&c.DropFront), "when full, evict the oldest packet"},
	}}
}

func headDropForm() *form {
	c := &fifo.Config{DropFront: true}
	return &form{config: c, limit: &c.Limit, limitBytes: &c.LimitBytes, sizedByBytes: true}
}

func fabaForm() *form {
	c := new(faba.Config)
	aggregate := func(class *uint32) []word {
		return []word{{names: "aggregate", value: value{read: func(*scanner) error {
			c.Aggregate = append(c.Aggregate, *class)
			return nil
		}}}}
	}
	f := &form{config: c, limit: &c.Limit, limitBytes: &c.LimitBytes, ecn: &c.ECN, seed: &c.Seed, clock: &c.Clock}
	f.own = append([]word{
		{"target", duration(&c.Target), "mean delay to hold under overload"},
		{"express", on(&c.Express), "light flows pass the backlog"},
		maxFlows(&c.MaxFlows),
		{"tree", tree(&c.Tree, aggregate), `classes and their weights; "aggregate" after a class makes its flows count as one`},
		{"published", on(&c.Published), "the paper's algorithm, which the words below are for"},
	}, tokenWords(&c.TokenRatio, &c.EarlyFill, &c.SteepFill, &c.MaxP)...)
	return f
}

func sfedForm() *form {
	c := new(sfed.Config)
	f := &form{config: c, limit: &c.Limit, limitBytes: &c.LimitBytes, ecn: &c.ECN, seed: &c.Seed}
	f.own = append(tokenWords(&c.TokenRatio, &c.EarlyFill, &c.SteepFill, &c.MaxP), maxFlows(&c.MaxFlows))
	return f
}

func tokenWords(ratio, early, steep, maxP *float64) []word {
	return []word{
		{"token_ratio alpha α", fraction(ratio), "tokens over the size of the buffer"},
		{"early_fill lambda1 λ1", fraction(early), "fill of a bucket below which early drops begin"},
		{"steep_fill lambda2 λ2", fraction(steep), "fill below which they rise steeply"},
		{maxPNames, fraction(maxP), "chance of a drop at steep_fill"},
	}
}

// Spellings that several disciplines share.
const (
	minNames  = "min min_threshold min_th"
	maxNames  = "max max_threshold max_th"
	maxPNames = "maxp probability"
)

func maxFlows(field *int) word { return word{"flows max_flows", count(field), "most flows told apart"} }

// thresholds returns the words for RED's line from no early drops to maxP.
func (f *form) thresholds(low, high *int, maxP *float64) []word {
	return []word{
		{minNames, f.level(low), "average queue at which early drops begin"},
		{maxNames, f.level(high), "average queue at which their chance is maxp"},
		{maxPNames, fraction(maxP), "chance of a drop at max"},
	}
}

func smoothing(field *float64) word {
	return word{"smoothing wq", fraction(field), "weight of each reading in the average"}
}

func redForm(mode red.Mode) func() *form {
	return func() *form {
		c := &red.Config{Mode: mode}
		f := &form{
			config: c, limit: &c.Limit, limitBytes: &c.LimitBytes, ecn: &c.ECN, seed: &c.Seed, clock: &c.Clock,
			sizedByBytes: true,
		}
		f.own = append(f.thresholds(&c.MinThreshold, &c.MaxThreshold, &c.MaxP), smoothing(&c.Smoothing),
			word{"gentle", on(&c.Gentle), "past max, raise the drops gradually: to all at about 1.5 times max"})
		f.own = append(f.own, tcRedWords(". Also, "+redCountsBytes)...)
		if mode == red.Classic {
			f.own = append(f.own, word{"adaptive adaptative", selects(&c.Mode, red.Adaptive), "tune maxp while running"})
			return f
		}
		profile := func(p *red.Profile) value {
			return group(f.thresholds(&p.MinThreshold, &p.MaxThreshold, &p.MaxP)...)
		}
		f.own = append(f.own,
			word{"medium", profile(&c.Medium), "min, max and maxp for the medium drop precedence"},
			word{"high", profile(&c.High), "min, max and maxp for the high drop precedence"})
		return f
	}
}

func lqdForm() *form {
	c := new(lqd.Config)
	return &form{config: c, limit: &c.Limit, limitBytes: &c.LimitBytes, tracksFlows: true, seed: &c.Seed}
}

func sfbForm() *form {
	c := new(sfb.Config)
	f := &form{config: c, limit: &c.Limit, limitBytes: &c.LimitBytes, ecn: &c.ECN, seed: &c.Seed, clock: &c.Clock}
	f.own = []word{
		{minNames + " target", f.level(&c.MinThreshold), "length from which a bin's chance of a drop rises"},
		{maxNames, f.level(&c.MaxThreshold), "length at which a bin is full"},
		{"increment", fraction(&c.Increment), "step up for a long bin"},
		{"decrement", fraction(&c.Decrement), "step down for an empty bin"},
		{"penalty_rate", packetRate(&c.PenaltyRate), "packets a second for all unresponsive flows"},
		{"penalty_burst", packets(&c.PenaltyBurst), "packets that they may send at once"},
		{"rehash", sfbDuration(&c.Rehash), "how often flows get new bins"},
		{"warmup db", sfbDuration(&c.Warmup), "how long new bins learn first"},
	}
	return f
}

func fredForm() *form {
	c := new(fred.Config)
	f := &form{
		config: c, limit: &c.Limit, limitBytes: &c.LimitBytes, ecn: &c.ECN, seed: &c.Seed, clock: &c.Clock,
		sizedByBytes: true, tracksFlows: true,
	}
	f.own = append(f.thresholds(&c.MinThreshold, &c.MaxThreshold, &c.MaxP), smoothing(&c.Smoothing),
		word{"min_packets minq", packets(&c.MinPackets), "what a flow may hold without early drops"})
	return f
}

func chokeForm() *form {
	c := new(choke.Config)
	f := &form{
		config: c, limit: &c.Limit, limitBytes: &c.LimitBytes, ecn: &c.ECN, seed: &c.Seed, clock: &c.Clock,
		sizedByBytes: true,
	}
	f.own = append(f.thresholds(&c.MinThreshold, &c.MaxThreshold, &c.MaxP), smoothing(&c.Smoothing),
		word{"candidates", count(&c.Candidates), "queued packets compared with each arrival"})
	f.own = append(f.own, tcRedWords("")...)
	return f
}

func bredForm() *form {
	c := new(bred.Config)
	return &form{
		config: c, limit: &c.Limit, limitBytes: &c.LimitBytes, ecn: &c.ECN, seed: &c.Seed,
		sizedByBytes: true, tracksFlows: true,
	}
}

func greenmhForm() *form {
	c := new(greenmh.Config)
	return &form{config: c, limit: &c.Limit, limitBytes: &c.LimitBytes, ecn: &c.ECN, seed: &c.Seed, clock: &c.Clock, own: []word{
		{"mode", oneOf(&c.Mode, "maxmin", "proportional", "green"), "what counts as fair"},
		{"rate", rate(&c.Rate), "the link's rate, which mode green needs"},
		maxFlows(&c.MaxFlows),
		{"published", on(&c.Published), "the paper's estimator and shares"},
	}}
}
