//go:build !amd64 && !386

package packetconn

import "syscall"

const sysSendmmsg = syscall.SYS_SENDMMSG
