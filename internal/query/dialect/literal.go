package dialect

import (
	"bytes"
	"math/big"
	"strconv"
	"unicode/utf8"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/scalar"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// hexLiteral is the name of a literal node written in hexadecimal, which is a number next to a number.
const hexLiteral = "hex"

// expr is a translated expression. Its SQL needs no parentheses, and has the DuckDB type of typ.
type expr struct {
	sql string
	typ schema.Type
	// constant is the value, if it is known already, in the form of a result's cell.
	constant *value.Value
	// stored is set if the expression is a table's column, with its value unchanged.
	stored *storedColumn
	// filter is true for just the rows for which the expression is. Whatever changes sql must drop it.
	filter *filter
}

func (e expr) isNull() bool { return e.constant != nil && e.constant.Kind == value.Null }

// constantOf returns the expression for a value that is already in its type's form.
func constantOf(v value.Value, t schema.Type) expr {
	e := expr{typ: t, constant: &v}
	text := string(scalar.AppendText(nil, t, v))
	switch {
	case t.Kind == 0:
		e.sql = "NULL"
	case v.Kind == value.Null:
		e.sql = "CAST(NULL AS " + TypeSQL(t) + ")"
	case t.Kind.IsText() || isJSON(t):
		if !utf8.ValidString(text) {
			fail(problem.BadValue, "The string %.40q is not valid UTF-8", text)
		}
		e.sql = QuoteText(text)
	case t.Kind == schema.Int && v.Int >= 0:
		e.sql = text
	default:
		e.sql = FromText(QuoteText(text), t)
	}
	return e
}

func textConstant(text string) expr { return constantOf(scalar.Text(text), stringType) }

func integerConstant(n int64) expr {
	if n == int64(int32(n)) {
		return constantOf(scalar.Int(n), intType)
	}
	return constantOf(scalar.Int(n), bigIntType)
}

// literal returns the expression for a value as a client sent it.
func literal(v value.Value) expr {
	switch v.Kind {
	case value.Bool:
		return constantOf(scalar.Int(v.Int), booleanType)
	case value.Int:
		return integerConstant(v.Int)
	case value.Float:
		return constantOf(scalar.Float(v.Float), doubleType)
	case value.Number:
		return numberLiteral(v.Bytes)
	case value.Text:
		return textConstant(string(v.Bytes))
	case value.JSON:
		return constantOf(value.Value{Kind: value.JSON, Bytes: bytes.Clone(v.Bytes)}, jsonType)
	case value.Time:
		if v.Int%1e6 == 0 {
			return constantOf(v, dateTimeType(0))
		}
		return constantOf(v, dateTimeType(schema.MaxDateTimeScale))
	default:
		return constantOf(value.Value{}, schema.Type{})
	}
}

// numberLiteral gives a number the narrowest exact type. One with an exponent or too many digits is a DOUBLE.
func numberLiteral(text []byte) expr {
	if n, err := strconv.ParseInt(string(text), 10, 64); err == nil {
		return integerConstant(n)
	}
	n := scalar.Exact(text)
	if n != nil && !bytes.ContainsAny(text, "eE") {
		whole, fraction, hasPoint := bytes.Cut(text, []byte("."))
		digits, scale := len(bytes.TrimLeft(whole, " +-0")), len(bytes.TrimSpace(fraction))
		v := value.Value{Kind: value.Number, Bytes: []byte(n.FloatString(scale))}
		if !hasPoint && fitsLargeInt(n.Num()) {
			return constantOf(v, largeIntType)
		}
		if digits+scale <= schema.MaxDecimalPrecision {
			return constantOf(v, decimalType(max(digits, 1), scale))
		}
	}
	f, err := strconv.ParseFloat(string(text), 64)
	if err != nil {
		fail(problem.BadValue, "The number %.40s is out of range", text)
	}
	return constantOf(scalar.Float(f), doubleType)
}

func fitsLargeInt(n *big.Int) bool {
	if n.Sign() < 0 {
		n = new(big.Int).Not(n)
	}
	return n.BitLen() < 128
}

// exactValue returns a constant exact number, or nil.
func (e expr) exactValue() *big.Rat {
	if e.constant == nil || !isExact(e.typ) {
		return nil
	}
	return scalar.Exact(scalar.AppendText(nil, e.typ, *e.constant))
}

// constantText returns an argument that must be known before the query runs.
func (t *translator) constantText(e expr, what string) string {
	if e.constant == nil || e.isNull() {
		fail(problem.NotSupported, "%s must be a constant", what)
	}
	return string(scalar.AppendText(nil, e.typ, *e.constant))
}

func (t *translator) constantInteger(e expr, what string, low, high int64) int64 {
	n, err := strconv.ParseInt(t.constantText(e, what), 10, 64)
	if err != nil || n < low || n > high {
		fail(problem.BadValue, "%s must be a whole number from %d to %d", what, low, high)
	}
	return n
}
