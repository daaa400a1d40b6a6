package flowtable

// Likely returns the state of the first entry in a flow's chain, which is usually the flow's own, for a caller that
// prefetches. It does not touch the entry.
func (t *Table[S]) Likely(flow uint64) *S { return t.At(*t.chain(flow)) }
