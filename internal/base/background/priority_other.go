//go:build !linux

package background

// lowerPriority does nothing where a priority is the whole process's.
func lowerPriority(int) {}
