package mailbox_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/qdisc/qdisc/internal/base/mailbox"
)

func TestKeepsTheLatestOfEachKey(t *testing.T) {
	var box mailbox.Box[int]
	box.Init(3)
	for range 2 {
		assert.False(t, box.Waiting())
		box.Post(2, 10)
		box.Post(0, 0)
		box.Post(2, 30)
		assert.True(t, box.Waiting())

		var got [][2]int
		box.Collect(func(key, value int) { got = append(got, [2]int{key, value}) })
		assert.Equal(t, [][2]int{{2, 30}, {0, 0}}, got)
	}
}
