package lab

import (
	"fmt"

	"github.com/qdisc/qdisc/faba"
)

// FABAForPackets is [faba.ForPackets].
var FABAForPackets = FABA.Variant("FABA, ForPackets",
	fmt.Sprintf("limit_bytes %d target %v express", faba.ForPackets().LimitBytes, faba.ForPackets().Target))
