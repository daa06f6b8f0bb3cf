package background

import "golang.org/x/sys/unix"

// lowerPriority acts on the calling thread alone. If a sandbox forbids it, the work runs as any other.
func lowerPriority(niceness int) {
	if nice, err := threadNiceness(); err == nil {
		_ = unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), nice+niceness)
	}
}

func threadNiceness() (int, error) {
	priority, err := unix.Getpriority(unix.PRIO_PROCESS, unix.Gettid())
	return 20 - priority, err // The system call keeps its result positive.
}
