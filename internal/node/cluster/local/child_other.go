//go:build !linux

package local

import "syscall"

// childAttributes keep Ctrl-C from reaching a child out of turn.
func childAttributes() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }
