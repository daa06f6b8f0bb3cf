//go:build !linux

package mysql

// writeAtOnce leaves everything to the stream.
func writeAtOnce(uintptr, []byte) int { return 0 }
