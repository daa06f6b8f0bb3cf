//go:build !linux

package e2e

import "os/exec"

// dieWithParent has no equivalent here, so only a test's cleanup ends its server.
func dieWithParent(*exec.Cmd) {}
