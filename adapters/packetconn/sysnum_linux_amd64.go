package packetconn

// sysSendmmsg is missing from package syscall on this processor.
const sysSendmmsg = 307
