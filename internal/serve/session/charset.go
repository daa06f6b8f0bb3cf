package session

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/value"
)

// Charset is the kind of character set that a client logged in with. The server has only UTF-8, but no login is
// refused for that: many clients go on to SET NAMES, and ASCII reads the same in all.
type Charset uint8

const (
	// UTF8 includes ASCII and binary.
	UTF8 Charset = iota
	// Latin1 is what the command-line clients claim when there is no locale, while they pass UTF-8 through.
	// True Latin-1 is all but never valid UTF-8, and so is refused as a value.
	Latin1
	// OtherCharset has text that would pass for other UTF-8 text, or hide a backslash, as GBK does.
	OtherCharset
)

const charsetAdvice = "run SET NAMES utf8mb4, or log in with --default-character-set=utf8mb4, and send UTF-8"

// SetLoginCharset tells a new session what its client's text is in, until a SET says otherwise.
func (s *Session) SetLoginCharset(charset Charset) { s.loginCharset, s.charset = charset, charset }

// checkCharset keeps a statement's text and arguments from being misread in silence.
func (s *Session) checkCharset(text string, args []value.Value) error {
	if s.charset == UTF8 || isASCII(text) && !slices.ContainsFunc(args, func(v value.Value) bool { return !isASCII(string(v.Bytes)) }) {
		return nil
	}
	if s.charset == OtherCharset {
		return problem.New(problem.NotSupported, "The character set of this login is not supported beyond ASCII: %s", charsetAdvice)
	}
	s.warn(problem.General, "The login asked for latin1, but text is read and sent as UTF-8: %s", charsetAdvice)
	return nil
}

func isASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf })
}
