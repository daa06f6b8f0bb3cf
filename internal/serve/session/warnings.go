package session

import (
	"fmt"

	"github.com/carpooldb/carpool/internal/base/problem"
)

// message is a row of SHOW WARNINGS.
type message struct {
	level string
	code  problem.Code
	text  string
}

const (
	levelError       = "Error"
	levelWarning     = "Warning"
	maxMessages      = 64
	maxMessageLength = 1024
)

// record drops the warnings past maxMessages, but never the error.
func (s *Session) record(m message) {
	if len(s.messages) < maxMessages || m.level == levelError && len(s.messages) == maxMessages {
		m.text = fmt.Sprintf("%.*s", maxMessageLength, m.text)
		s.messages = append(s.messages, m)
	}
}

func (s *Session) warn(code problem.Code, format string, args ...any) {
	s.record(message{levelWarning, code, fmt.Sprintf(format, args...)})
	s.result.Warnings = len(s.messages)
}

func (s *Session) warnAll(texts []string) {
	for _, text := range texts {
		s.warn(problem.General, "%s", text)
	}
}
