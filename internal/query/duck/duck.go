// Package duck is a thin layer over DuckDB's C interface.
//
// DuckDB's database/sql driver holds a whole result in memory and boxes every cell. This package streams
// a result one chunk at a time, and decodes the chunks straight into values.
package duck

import (
	"errors"
	"fmt"
	"io"

	api "github.com/duckdb/duckdb-go-bindings"

	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// ErrInterrupted ends a stream after Interrupt. It can also hide an error that another thread met, because
// DuckDB stops a failed statement's other threads by interrupting them.
var ErrInterrupted = errors.New("the query failed while its rows were being read")

// Database is an in-memory DuckDB instance.
type Database struct{ handle api.Database }

// Open starts an instance with the given start-up options.
func Open(options map[string]string) (*Database, error) {
	var config api.Config
	if api.CreateConfig(&config) == api.StateError {
		return nil, errors.New("cannot create a DuckDB configuration")
	}
	defer api.DestroyConfig(&config)
	for name, setting := range options {
		if api.SetConfig(config, name, setting) == api.StateError {
			return nil, fmt.Errorf("DuckDB refuses the option %s=%s", name, setting)
		}
	}
	d := &Database{}
	var message string
	if api.OpenExt(":memory:", &d.handle, config, &message) == api.StateError {
		return nil, errors.New(message)
	}
	return d, nil
}

// Close stops the instance, once its connections are closed.
func (d *Database) Close() { api.Close(&d.handle) }

// Connection runs one statement at a time.
type Connection struct{ handle api.Connection }

// Connect opens a connection, which is cheap.
func (d *Database) Connect() (*Connection, error) {
	c := &Connection{}
	if api.Connect(d.handle, &c.handle) == api.StateError {
		return nil, errors.New("cannot open a DuckDB session")
	}
	return c, nil
}

// Close frees the connection.
func (c *Connection) Close() { api.Disconnect(&c.handle) }

// Interrupt stops the statement that is running now, and no later one. Any goroutine may call it until Close.
func (c *Connection) Interrupt() { api.Interrupt(c.handle) }

// Exec runs a statement and drops its result.
func (c *Connection) Exec(sql string) error {
	var result api.Result
	defer api.DestroyResult(&result)
	if api.Query(c.handle, sql, &result) == api.StateError {
		return errors.New(api.ResultError(&result))
	}
	return nil
}

// Statement is one parsed and planned statement.
type Statement struct{ handle api.PreparedStatement }

// Prepare plans a single statement.
func (c *Connection) Prepare(sql string) (*Statement, error) {
	s := &Statement{}
	if api.Prepare(c.handle, sql, &s.handle) == api.StateError {
		defer s.Close()
		return nil, errors.New(api.PrepareError(s.handle))
	}
	return s, nil
}

// Close frees the statement.
func (s *Statement) Close() { api.DestroyPrepare(&s.handle) }

// Result is a running statement's rows.
type Result struct {
	handle  api.Result
	columns []*column
	cells   []value.Value
	bytes   []byte
}

// Stream runs the statement up to its first rows. Hints, by column, tell what DuckDB's types cannot: a
// string's length, a DATETIME's scale, that a text is JSON.
func (s *Statement) Stream(hints []schema.Type) (*Result, error) {
	// This call is marked as deprecated, but the C interface has no other way to stream a result.
	return s.start(api.ExecutePreparedStreaming, hints)
}

// Chunk runs the statement to its end, with text arguments, and returns the first chunk of its rows.
func (s *Statement) Chunk(hints []schema.Type, args ...string) ([]value.Value, error) {
	for i, arg := range args {
		if api.BindVarcharLength(s.handle, api.IdxT(i+1), arg, api.IdxT(len(arg))) == api.StateError {
			return nil, fmt.Errorf("cannot bind argument %d", i+1)
		}
	}
	result, err := s.start(api.ExecutePrepared, hints)
	if err != nil {
		return nil, err
	}
	defer result.Close()
	return result.Fetch()
}

func (s *Statement) start(execute func(api.PreparedStatement, *api.Result) api.State, hints []schema.Type) (*Result, error) {
	r := &Result{}
	if execute(s.handle, &r.handle) == api.StateError {
		defer r.Close()
		return nil, errors.New(api.ResultError(&r.handle))
	}
	var err error
	r.columns, err = newColumns(api.ColumnCount(&r.handle), hints, func(i api.IdxT) api.LogicalType {
		return api.ColumnLogicalType(&r.handle, i)
	})
	if err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

// Types returns the types that the result would have.
func (s *Statement) Types(hints []schema.Type) ([]schema.Type, error) {
	columns, err := newColumns(api.PreparedStatementColumnCount(s.handle), hints, func(i api.IdxT) api.LogicalType {
		return api.PreparedStatementColumnLogicalType(s.handle, i)
	})
	return typesOf(columns), err
}

// Types returns the type of each column.
func (r *Result) Types() []schema.Type { return typesOf(r.columns) }

// Fetch returns the next rows, one after another, or io.EOF. They are in Go's memory, so they outlast
// Close, but the next Fetch overwrites them.
func (r *Result) Fetch() ([]value.Value, error) {
	chunk := api.FetchChunk(r.handle)
	if chunk.Ptr == nil {
		if api.ResultErrorType(&r.handle) == api.ErrorTypeInterrupt {
			return nil, ErrInterrupted
		}
		if message := api.ResultError(&r.handle); message != "" {
			return nil, errors.New(message)
		}
		return nil, io.EOF
	}
	defer api.DestroyDataChunk(&chunk)
	for i, c := range r.columns {
		c.attach(api.DataChunkGetVector(chunk, api.IdxT(i)))
	}
	r.cells, r.bytes = r.cells[:0], r.bytes[:0]
	for row := range int(api.DataChunkGetSize(chunk)) {
		for _, c := range r.columns {
			r.cells = append(r.cells, c.cell(row, &r.bytes))
		}
	}
	return r.cells, nil
}

// Close frees the result, and ends the statement if it is still running.
func (r *Result) Close() { api.DestroyResult(&r.handle) }
