package mysql

import (
	"syscall"
	"unsafe"
)

// writeAtOnce returns how much the socket took. The call never blocks, so Go's scheduler is not told of it: a reply
// wakes its client, which often takes the core in the middle of the call, and the scheduler would take that for
// blocking. Reads must stay ordinary calls, since they wake the runtime's monitor on an idle server.
func writeAtOnce(socket uintptr, data []byte) int {
	count, _, failure := syscall.RawSyscall(syscall.SYS_WRITE, socket, uintptr(unsafe.Pointer(unsafe.SliceData(data))), uintptr(len(data)))
	if failure != 0 {
		return 0
	}
	return int(count)
}
