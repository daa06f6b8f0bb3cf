package sql

import (
	"strings"
	"unicode/utf8"

	"github.com/carpooldb/carpool/internal/base/problem"
)

// SyntaxError returns error 1064 for the place pos in text. It quotes what follows that place, unless the
// text may hold a password.
func SyntaxError(text string, pos int, reason string) error {
	before := text[:pos]
	line := strings.Count(before, "\n") + 1
	column := utf8.RuneCountInString(before[strings.LastIndexByte(before, '\n')+1:]) + 1
	const format = "Syntax error at line %d, column %d%s: %s"
	near := ""
	if pos == len(text) {
		near = ", at the end"
	} else if !MayHoldPassword(text) {
		near = ", near '" + excerpt(text[pos:]) + "'"
	}
	return problem.New(problem.Syntax, format, line, column, near, reason)
}

// MayHoldPassword reports whether a statement, well formed or not, must stay out of messages and logs.
func MayHoldPassword(text string) bool {
	lower := strings.ToLower(text)
	if words := strings.Fields(lower[:min(len(lower), 64)]); len(words) > 1 && words[1] == "user" {
		return true
	}
	return strings.Contains(lower, "passw") || strings.Contains(lower, "identif")
}

func excerpt(text string) string {
	const length = 40
	text, _, _ = strings.Cut(text[:min(len(text), length)], "\n")
	return strings.ToValidUTF8(text, "")
}
