package query

import (
	"io"
	"time"

	"github.com/carpooldb/carpool/internal/query/scalar"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// Request is one query and the session that it runs in.
type Request struct {
	// SQL is one SELECT, WITH or EXPLAIN statement in the MySQL dialect. Args fill its ? marks.
	SQL  string
	Args []value.Value
	// Database is the current database, or empty.
	Database string
	// Zone is the session's time zone. Nil means UTC.
	Zone         *time.Location
	User         string
	ConnectionID uint32
	// MayRead returns an error for a table that the user may not read. Nil grants every table.
	MayRead func(db, table string) error
	// MaySee filters information_schema; table is empty for the database itself. Nil shows everything.
	MaySee func(db, table string) bool
	// Variable returns a variable's value. The name is as written, with its marks and scope:
	// "@@session.time_zone", "@total". Nil means that there are no variables.
	Variable func(name string) (value.Value, error)
}

// Column is one column of a result.
type Column struct {
	Name string
	Type schema.Type
}

// Rows is a result, read one row at a time by one goroutine.
//
// A cell is Null, or else by its column's type: Int for BOOLEAN to BIGINT, Float for FLOAT and DOUBLE,
// Number for LARGEINT and DECIMAL (at its scale), Time for DATE and DATETIME, Text for strings, and JSON
// for JSON and the nested types.
type Rows interface {
	Columns() []Column
	// Next returns the next row, which is valid until the next call, or io.EOF after the last.
	Next() ([]value.Value, error)
	// Close releases what the query holds. It may be called more than once.
	Close() error
}

// StaticRows returns a result that is already in memory.
func StaticRows(columns []Column, rows [][]value.Value) Rows {
	return &staticRows{columns: columns, rows: rows}
}

type staticRows struct {
	columns []Column
	rows    [][]value.Value
}

func (s *staticRows) Columns() []Column { return s.columns }
func (s *staticRows) Close() error      { return nil }

func (s *staticRows) Next() ([]value.Value, error) {
	if len(s.rows) == 0 {
		return nil, io.EOF
	}
	row := s.rows[0]
	s.rows = s.rows[1:]
	return row, nil
}

// AppendText appends a cell of type t as MySQL prints it. NULL appends nothing.
func AppendText(dst []byte, t schema.Type, v value.Value) []byte {
	return scalar.AppendText(dst, t, v)
}
