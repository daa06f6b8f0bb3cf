package jsonscan

import (
	"errors"
	"fmt"
)

// What the scanner may have expected.
const (
	aValue    = "a value"
	aKey      = "a key in double quotes"
	aDigit    = "a digit"
	lessDepth = "less depth"
)

func commaOr(closing byte) string {
	if closing == '}' {
		return "a comma or }"
	}
	return "a comma or ]"
}

// fail builds no message, since many callers only ask whether a text is JSON.
func (s *Scanner) fail(at int, expected string) int {
	s.FailedAt = at
	s.expected = expected
	return -1
}

// Short reports whether more bytes could mend the last failure.
func (s *Scanner) Short() bool { return s.FailedAt >= len(s.Data) }

// TooDeep reports whether the last failure was to pass MaxDepth.
func (s *Scanner) TooDeep() bool { return s.expected == lessDepth }

// Explain describes the last failure.
func (s *Scanner) Explain() error {
	switch {
	case s.TooDeep():
		return fmt.Errorf("JSON is nested more than %d deep", s.MaxDepth)
	case s.Short():
		return errors.New("invalid JSON: the text ends inside a value")
	}
	found := s.Data[s.FailedAt : s.FailedAt+1]
	return fmt.Errorf("invalid JSON: expected %s, found %q%s", s.expected, found, usualMistake(found[0], s.expected))
}

// usualMistake names what people write that stops the scanner at a byte.
func usualMistake(found byte, expected string) string {
	switch {
	case found == '/' || found == '#':
		return "; JSON has no comments"
	case found == '\'':
		return "; JSON strings take double quotes"
	case (found == 'N' || found == 'I') && (expected == aValue || expected == aDigit):
		return "; JSON has no None, NaN and Infinity, so write null"
	case found == ']' && expected == aValue, found == '}' && expected == aKey:
		return "; no comma may follow the last member"
	}
	return ""
}
