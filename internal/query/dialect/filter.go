package dialect

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/query/scalar"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// storedColumn is a column of one mention of a table. The two sides of a self join have different scans.
type storedColumn struct {
	scan   *Scan
	column *schema.Column
}

// filter is the part of a condition that a rowset's bounds can refute or prove. Nil stands for any other part.
type filter struct {
	// operator is "and" or "or" with parts; or a test of stored: "null", "not null", or a comparison with constant.
	operator string
	parts    []*filter
	stored   *storedColumn
	constant expr
}

// filterOf is a condition's filter. An "and" of nothing always holds, and an "or" of nothing never does.
func filterOf(e expr) *filter {
	switch {
	case e.constant == nil || e.typ.Kind != schema.Boolean:
		return e.filter
	case e.isNull() || e.constant.Int == 0:
		return &filter{operator: "or"}
	default:
		return &filter{operator: "and"}
	}
}

var mirrored = map[string]string{"=": "=", "<>": "<>", "<": ">", "<=": ">=", ">": "<", ">=": "<="}

func comparisonFilter(operator string, left, right expr) *filter {
	if left.stored == nil {
		operator, left, right = mirrored[operator], right, left
	}
	if left.stored == nil || right.constant == nil {
		return nil
	}
	return &filter{operator: operator, stored: left.stored, constant: right}
}

// Bounds is what is known about one column of some rows.
type Bounds struct {
	HasNull, HasValue bool
	// Min and Max are canonical texts that no value lies outside. Nil is no bound.
	Min, Max *string
}

// MayMatch reports whether rows with these bounds can affect the statement's result.
func (s *Scan) MayMatch(bounds func(*schema.Column) Bounds) bool { return s.filter.mayHold(s, bounds) }

func (f *filter) mayHold(scan *Scan, bounds func(*schema.Column) Bounds) bool {
	switch {
	case f == nil:
		return true
	case f.operator == "and":
		return !slices.ContainsFunc(f.parts, func(part *filter) bool { return !part.mayHold(scan, bounds) })
	case f.operator == "or":
		return slices.ContainsFunc(f.parts, func(part *filter) bool { return part.mayHold(scan, bounds) })
	case f.stored.scan != scan:
		return true
	case scan.Def.Model != schema.Duplicate && !f.stored.column.Key:
		// A row whose value fails the test may still replace, or add to, one that passes.
		return true
	}
	b := bounds(f.stored.column)
	switch {
	case f.operator == "null":
		return b.HasNull
	case f.operator == "not null" || !b.HasValue:
		return b.HasValue
	case f.constant.isNull():
		return false
	}
	low, high := f.order(b.Min, -1), f.order(b.Max, +1)
	switch f.operator {
	case "=":
		return low <= 0 && high >= 0
	case "<>":
		return low != 0 || high != 0
	case "<":
		return low < 0
	case "<=":
		return low <= 0
	case ">":
		return high > 0
	default:
		return high >= 0
	}
}

// mustHold reports whether the condition is true for every row with these bounds.
func (f *filter) mustHold(scan *Scan, bounds func(*schema.Column) Bounds) bool {
	switch {
	case f == nil:
		return false
	case f.operator == "and":
		return !slices.ContainsFunc(f.parts, func(part *filter) bool { return !part.mustHold(scan, bounds) })
	case f.operator == "or":
		return slices.ContainsFunc(f.parts, func(part *filter) bool { return part.mustHold(scan, bounds) })
	case f.stored.scan != scan || scan.Def.Model != schema.Duplicate && !f.stored.column.Key:
		return false
	}
	b := bounds(f.stored.column)
	switch {
	case f.operator == "null":
		return !b.HasValue
	case f.operator == "not null":
		return !b.HasNull
	case b.HasNull || f.constant.isNull():
		return false
	}
	// The bounds of long strings lie outside the values, which only makes this stricter.
	low, high := f.order(b.Min, -1), f.order(b.Max, +1)
	switch f.operator {
	case "=":
		return low == 0 && high == 0
	case "<>":
		return low > 0 || high < 0
	case "<":
		return high < 0
	case "<=":
		return high <= 0
	case ">":
		return low > 0
	default:
		return low >= 0
	}
}

// order compares a bound with the constant, or returns unknown if it cannot.
func (f *filter) order(bound *string, unknown int) int {
	if bound == nil {
		return unknown
	}
	switch t, constant := f.stored.column.Type, f.constant; {
	case isExact(t):
		if x, y := scalar.Exact([]byte(*bound)), constant.exactValue(); x != nil && y != nil {
			return x.Cmp(y)
		}
	case t.Kind == schema.Double && constant.typ.Kind == schema.Double:
		if x, err := strconv.ParseFloat(*bound, 64); err == nil && !math.IsNaN(x) && !math.IsNaN(constant.constant.Float) {
			return cmp.Compare(x, constant.constant.Float)
		}
	case t.Kind.IsTime() && constant.typ.Kind.IsTime():
		if x := scalar.CanonicalTime(*bound); x.Kind == constant.constant.Kind {
			return cmp.Compare(x.Int, constant.constant.Int)
		}
	case t.Kind.IsText() && constant.typ.Kind.IsText():
		return strings.Compare(*bound, string(constant.constant.Bytes))
	}
	return unknown
}
