package session

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

func (s *Session) request(text, database string, args []value.Value) query.Request {
	return query.Request{
		SQL: text, Args: args, Database: database, Zone: s.zone, User: s.user, ConnectionID: s.id,
		MayRead:  func(database, table string) error { return s.login.Allow(account.Select, database, table) },
		MaySee:   s.maySee,
		Variable: s.variable,
	}
}

func checkArguments(marks int, args []value.Value) error {
	if marks == len(args) {
		return nil
	}
	return problem.New(codeWrongArguments, "The statement has %d ? marks and got %d values; marks need a prepared statement", marks, len(args))
}

func (s *Session) query(ctx context.Context, statement *sql.Query, database string, args []value.Value) (query.Rows, error) {
	if err := checkArguments(statement.Params, args); err != nil {
		return nil, err
	}
	ctx, done := s.track(ctx, statement.Text)
	rows, err := s.engine.config.Query.Query(ctx, s.request(statement.Text, database, args))
	if err != nil {
		done()
		return nil, err
	}
	return trackedRows{rows, done}, nil
}

// trackedRows keeps a query open to KILL while its rows are read.
type trackedRows struct {
	query.Rows
	done func()
}

func (r trackedRows) Close() error {
	defer r.done()
	return r.Rows.Close()
}

// evaluate has the query engine work out expressions, all in one query. The values own their bytes.
func (s *Session) evaluate(ctx context.Context, expressions []string, database string, args []value.Value) ([]value.Value, error) {
	var text strings.Builder
	separator := "SELECT "
	for i, expression := range expressions {
		fmt.Fprintf(&text, "%s(%s) AS v%d", separator, expression, i)
		separator = ", "
	}
	rows, err := s.query(ctx, &sql.Query{Text: text.String(), Params: len(args)}, database, args)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	row, err := rows.Next()
	if err != nil {
		return nil, err
	}
	values := cloneValues(row)
	asInput(values, rows.Columns(), nil)
	return values, nil
}

func cloneValues(values []value.Value) []value.Value {
	values = slices.Clone(values)
	for i := range values {
		values[i].Bytes = slices.Clone(values[i].Bytes)
	}
	return values
}

// asInput turns a result's cells into values that mean the same without their column's type: a DATE has no
// time of day, a FLOAT has only the digits that it shows, and a BOOLEAN is true in JSON. It returns buffer, to
// which it appends what it needs.
func asInput(row []value.Value, columns []query.Column, buffer []byte) []byte {
	for i := range row {
		start := len(buffer)
		switch cell, t := &row[i], columns[i].Type; {
		case cell.Kind == value.Time && t.Kind == schema.Date:
			buffer = query.AppendText(buffer, t, *cell)
			*cell = value.Value{Kind: value.Text, Bytes: buffer[start:]}
		case cell.Kind == value.Float && t.Kind == schema.Float && math.Abs(cell.Float) <= math.MaxFloat32:
			buffer = query.AppendText(buffer, t, *cell)
			*cell = value.Value{Kind: value.Number, Bytes: buffer[start:]}
		case cell.Kind == value.Int && t.Kind == schema.Boolean:
			cell.Kind = value.Bool
		}
	}
	return buffer
}

// Fields returns the visible columns of a table in the current database.
func (s *Session) Fields(name string) ([]query.Column, error) {
	if strings.EqualFold(s.database, informationSchema) {
		return s.systemColumns(context.Background(), name)
	}
	table, err := s.visibleTable(sql.TableName{Name: name}, s.database)
	if err != nil {
		return nil, err
	}
	var columns []query.Column
	for _, column := range table.Def.Columns {
		if !column.Hidden {
			columns = append(columns, query.Column{Name: column.Name, Type: column.Type})
		}
	}
	return columns, nil
}

// systemColumns describes a table of information_schema.
func (s *Session) systemColumns(ctx context.Context, table string) ([]query.Column, error) {
	return s.engine.config.Query.Describe(ctx, s.request("SELECT * FROM "+schema.QuoteName(table), informationSchema, nil))
}

func textValue(text string) value.Value { return value.Value{Kind: value.Text, Bytes: []byte(text)} }
func intValue(n int64) value.Value      { return value.Value{Kind: value.Int, Int: n} }

// textOf returns a value as SHOW prints it.
func textOf(v value.Value) string {
	if v.Kind == value.Bool {
		return fmt.Sprint(v.Int != 0)
	}
	return string(query.AppendText(nil, schema.Type{Kind: schema.DateTime}, v))
}
