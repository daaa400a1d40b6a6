package faba

// roster lists the slots of the active buckets, by the age of their flows. The two ages are swept apart, so that
// thousands of new flows do not delay the sweep of a few established ones. They fill one array from its two ends.
type roster struct {
	slots []int32
	place []int32 // of each slot in its list
	lists [2]struct{ len, cursor, added int }
}

func newRoster(slots int) roster {
	both := make([]int32, 2*slots)
	return roster{slots: both[:slots], place: both[slots:]}
}

func (r *roster) len() int { return r.lists[fresh].len + r.lists[established].len }

func (r *roster) at(age status, i int) *int32 {
	if age == fresh {
		i = len(r.slots) - 1 - i
	}
	return &r.slots[i]
}

func (r *roster) add(age status, slot int) {
	list := &r.lists[age]
	*r.at(age, list.len), r.place[slot] = int32(slot), int32(list.len)
	list.len++
	list.added++
}

// remove takes a slot out of its list. The last one takes its place.
func (r *roster) remove(age status, slot int) {
	r.lists[age].len--
	last := *r.at(age, r.lists[age].len)
	*r.at(age, int(r.place[slot])), r.place[last] = last, r.place[slot]
}

// next moves the cursor of a list that is not empty, and returns the slot there. It goes backwards, so that
// removing that slot makes it miss no other.
func (r *roster) next(age status) int {
	list := &r.lists[age]
	if list.cursor--; uint(list.cursor) >= uint(list.len) {
		list.cursor = list.len - 1
	}
	return int(*r.at(age, list.cursor))
}
