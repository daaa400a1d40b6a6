package faba

// probation decides how long a flow counts as new. New flows together are sure of only half of the link, so a
// flood cannot gain by changing its flow number. Times are those of policer.now.
//
// A flow is new for minProbation, and longer if its bucket is deep in debt, which it would otherwise leave to the
// established flows. Floods that outlast their probation and then end extend it for the flows after them.
type probation struct {
	extendedUntil int64 // when the extension will have faded to nothing
}

func (p *probation) extension(now int64) int64 { return max(p.extendedUntil-now, 0) / extensionFade }

// length returns the probation of a flow whose bucket lacks so many packets' worth of tokens.
func (p *probation) length(debt, now int64) int64 {
	return max(minProbation+debtProbation*debt, p.extension(now))
}

// extend notes that an established flood has ended. The extension grows by its overrun, up to twice its lifetime.
func (p *probation) extend(overrun, lifetime, now int64) {
	p.extendedUntil = max(p.extendedUntil, now+extensionFade*min(p.extension(now)+overrun, 2*lifetime))
}
