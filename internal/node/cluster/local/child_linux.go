package local

import "syscall"

// childAttributes keep Ctrl-C from reaching a child out of turn, and end the child if its parent dies.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
