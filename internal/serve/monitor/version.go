package monitor

import "runtime/debug"

// Version is the module version that the Go toolchain stamped on this binary, or "devel" without one.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}
