package sql

import (
	"bytes"
	"slices"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// HoleKind says where a value that is not a literal comes from.
type HoleKind uint8

// The sources, with the fields of Hole that each uses.
const (
	Argument    HoleKind = iota // a ? mark: FirstParam
	Now                         // now(Scale), or one of its other names
	Today                       // curdate()
	Hexadecimal                 // bytes, which are in Values, but a number in a column of numbers
	Scientific                  // a number with an exponent, which is in Values, but a DOUBLE in a column of strings
	Expression                  // anything else: Text at Pos, whose ? marks are Params of the statement's from FirstParam
)

// Hole is a value of a row that is known only when the statement runs.
type Hole struct {
	Kind HoleKind
	// Column is the position in the row.
	Column             int
	FirstParam, Params int
	Scale              int
	Text               string
	Pos                int
}

// RowScanner reads the rows of INSERT .. VALUES one at a time. It builds no tokens and no tree, and once its
// buffers have grown it allocates nothing. The zero value is ready for Reset.
type RowScanner struct {
	// Values are the current row's, with room at its Holes. Both are valid until the next call to Next.
	Values []value.Value
	Holes  []Hole

	p       parser
	buffer  []byte
	started bool
}

// Reset starts on the rows of text, whose Insert is given.
func (r *RowScanner) Reset(insert *Insert, text string) {
	r.p = parser{NewCursor(text, len(insert.Head))}
	r.started = false
}

// Release lets go of the text, and of buffers that a large row made large.
func (r *RowScanner) Release() {
	const keepBytes = 64 << 10
	r.p = parser{}
	clear(r.Holes[:cap(r.Holes)])
	if cap(r.buffer) > keepBytes {
		r.buffer, r.Values = nil, nil
	}
}

// Err returns the error that ended the scan, if one did.
func (r *RowScanner) Err() error { return r.p.err }

// Params returns how many ? marks the rows so far have had.
func (r *RowScanner) Params() int { return r.p.params }

// Next reads a row. It returns false after the last, and on an error.
func (r *RowScanner) Next() bool {
	p := &r.p
	if r.started && !p.acceptMark(',') {
		if p.Is("ON") || p.Is("AS") {
			p.unsupported("ON DUPLICATE KEY UPDATE", "a UNIQUE KEY table replaces the row by itself")
		}
		p.refuse("INSERT .. ", "RETURNING")
		p.Finish()
		return false
	}
	r.started, r.Values, r.Holes, r.buffer = true, r.Values[:0], r.Holes[:0], r.buffer[:0]
	if !p.acceptMark('(') {
		p.Expected("'(' and a row")
	}
	for more := !p.isMark(')'); more; more = p.acceptMark(',') {
		if len(r.Values) > schema.MaxColumns {
			p.abort(problem.New(problem.ValueCount, "a row has more than %d values", schema.MaxColumns))
		}
		r.cell()
	}
	if !p.acceptMark(')') {
		p.Expected("',' or ')'")
	}
	return p.err == nil
}

func (r *RowScanner) cell() {
	p := &r.p
	start, params, versioned := p.Token, p.params, p.versioned
	column := len(r.Values)
	r.Values = append(r.Values, value.Value{})
	if p.literal(&r.Values[column], &r.buffer) && r.atCellEnd() {
		if start.Kind == Hex {
			r.Holes = append(r.Holes, Hole{Kind: Hexadecimal, Column: column, FirstParam: params})
		} else if v := &r.Values[column]; v.Kind == value.Number && bytes.ContainsAny(v.Bytes, "eE") {
			r.Holes = append(r.Holes, Hole{Kind: Scientific, Column: column, FirstParam: params})
		}
		return
	}
	r.Values[column] = value.Value{}
	rewind := func() {
		if p.err == nil {
			p.Token, p.pos, p.params, p.versioned = start, start.End(), params, versioned
		}
	}
	hole := Hole{Column: column, FirstParam: params}
	if rewind(); !r.plainHole(&hole) || !r.atCellEnd() {
		rewind()
		hole.Kind, hole.Pos, hole.Text = Expression, start.Pos, p.expression()
		hole.Params = p.params - params
	}
	r.Holes = append(r.Holes, hole)
}

func (r *RowScanner) atCellEnd() bool { return r.p.isMark(',') || r.p.isMark(')') }

// plainHole reads a value that needs no query engine: a ? mark, or the current time.
func (r *RowScanner) plainHole(hole *Hole) bool {
	p := &r.p
	switch {
	case p.Token.Kind == Param:
		p.Advance()
		return true
	case slices.ContainsFunc(nowFunctions, p.Is):
		hole.Kind = Now
	case slices.ContainsFunc(todayFunctions, p.Is):
		hole.Kind = Today
	default:
		return false
	}
	needsParentheses := p.Is("NOW") || p.Is("CURDATE")
	if p.Advance(); !p.acceptMark('(') {
		return !needsParentheses
	}
	if digit := p.Token.Text; hole.Kind == Now && len(digit) == 1 && digit[0]-'0' <= schema.MaxDateTimeScale {
		hole.Scale = int(digit[0] - '0')
		p.Advance()
	}
	return p.acceptMark(')')
}
