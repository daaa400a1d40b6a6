package qdisc

import "strconv"

// Verdict is what became of an item: queued, marked, or the reason why it was dropped.
type Verdict uint8

const (
	// Queued means that the item was accepted.
	Queued Verdict = iota

	// Marked means that the item was accepted, and will leave with CE in its TOS.
	Marked

	// Full means that the queue was at its Limit or LimitBytes.
	Full

	// Early means that there was room, but the item was dropped to tell its sender to slow down.
	Early

	// OverShare means that the item's flow or class has had more than its share.
	OverShare

	// Stale means that the item waited too long, or that its sender gave up waiting.
	Stale

	// Shed means that the queue's owner took the item back unsent, as [Discipline.Drop] does.
	Shed

	// BadSize means that Meta.Size was negative or above MaxSize.
	BadSize

	// BadClass means that the discipline has no such Meta.Class.
	BadClass

	// Closed means that the queue had been closed.
	Closed
)

// Accepted reports whether the queue took the item.
func (v Verdict) Accepted() bool { return v <= Marked }

// String returns the verdict's name in snake case, as fits a metric's label: "over_share".
func (v Verdict) String() string {
	switch v {
	case Queued:
		return "queued"
	case Marked:
		return "marked"
	case Full:
		return "full"
	case Early:
		return "early"
	case OverShare:
		return "over_share"
	case Stale:
		return "stale"
	case Shed:
		return "shed"
	case BadSize:
		return "bad_size"
	case BadClass:
		return "bad_class"
	case Closed:
		return "closed"
	default:
		return "verdict(" + strconv.Itoa(int(v)) + ")"
	}
}
