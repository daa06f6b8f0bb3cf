package testclient

import (
	"strings"
	"sync"
	"testing"
)

// Log collects a server's output, and shows its end if the test fails.
type Log struct {
	mutex sync.Mutex
	text  strings.Builder
}

// NewLog returns an empty log.
func NewLog(t testing.TB) *Log {
	const shownBytes = 4 << 10
	log := &Log{}
	t.Cleanup(func() {
		if text := log.String(); t.Failed() {
			t.Logf("the server's log ends:\n%s", text[max(0, len(text)-shownBytes):])
		}
	})
	return log
}

func (l *Log) Write(p []byte) (int, error) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.text.Write(p)
}

func (l *Log) String() string {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.text.String()
}

// Await waits for a line that holds all the parts.
func (l *Log) Await(t testing.TB, parts ...string) {
	t.Helper()
	Eventually(t, "a log line with "+strings.Join(parts, " and "), func() bool {
		for line := range strings.Lines(l.String()) {
			all := true
			for _, part := range parts {
				all = all && strings.Contains(line, part)
			}
			if all {
				return true
			}
		}
		return false
	})
}
