// Package decode turns the bytes of a load into rows of values: it decompresses them, converts their
// charset, and splits CSV, JSON or Parquet.
//
// It knows nothing of tables. Its readers stream in bounded memory, allocate nothing for a good row, and give
// the same rows wherever the input is cut. A row is borrowed, and valid until the reader goes on.
package decode

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/value"
)

// The limits on input.
const (
	// MaxRecordBytes is the longest CSV record or JSON object.
	MaxRecordBytes = 64 << 20
	// MaxFields is the most fields in a CSV record.
	MaxFields = 16384
	// MaxDepth is the deepest nesting of JSON and Parquet values.
	MaxDepth = 128
)

// Emit takes one row. If bad is not nil the row could not be read, and bad says why. An error from Emit
// stops the reader, which returns it.
type Emit func(row []value.Value, bad error) error

// Reader is what the readers of all formats share.
type Reader interface {
	// Each emits the remaining rows. If it returns an error, the input as a whole is unusable.
	Each(Emit) error
	// Position gives the line on which the current row starts, and its text. Parquet has only a row number.
	Position() (line int64, text []byte)
	// Warnings describes the input that was read and not used.
	Warnings() []string
}

// formatError reports input that cannot be read any further. Clients match its first words.
func formatError(format string, args ...any) error {
	return problem.New(problem.BadValue, "Data format error: "+format, args...)
}

// Excerpt quotes the start of a user's text for a message.
func Excerpt(text []byte) string {
	const most = 60
	if len(text) <= most {
		return fmt.Sprintf("%q", text)
	}
	end := most
	for end > most-utf8.UTFMax && !utf8.RuneStart(text[end]) {
		end--
	}
	return fmt.Sprintf("%q...", text[:end])
}

// List quotes the first few names for a message.
func List(names []string) string {
	const most = 8
	var quoted []string
	for _, name := range names[:min(len(names), most)] {
		quoted = append(quoted, Excerpt([]byte(name)))
	}
	if len(names) > most {
		quoted = append(quoted, "...")
	}
	return strings.Join(quoted, ", ")
}
