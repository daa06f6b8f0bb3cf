package dialect

import (
	"math/big"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// quotientDigits is how many digits a DECIMAL's quotient has beyond those of its dividend.
const quotientDigits = 4

func (t *translator) arithmeticNode(n *node, s *scope) expr {
	left, right := n.args[0], n.args[len(n.args)-1]
	switch {
	case (n.name == "+" || n.name == "-") && right.kind == intervalNode:
		return t.addTime(t.expression(left, s), t.expression(right.args[0], s), right.name, n.name == "-")
	case n.name == "+" && left.kind == intervalNode:
		return t.addTime(t.expression(right, s), t.expression(left.args[0], s), left.name, false)
	}
	a := t.expression(hexAsNumber(left), s)
	switch n.name {
	case "unary -":
		return t.arithmetic("-", integerConstant(0), a)
	case "unary ~":
		return t.arithmetic("^", a, integerConstant(-1))
	}
	return t.once([]expr{a, t.expression(hexAsNumber(right), s)}, func(args []expr) expr {
		return t.arithmetic(n.name, args[0], args[1])
	})
}

// arithmetic widens its operands first: DuckDB would add two TINYINTs as a TINYINT, and overflow.
func (t *translator) arithmetic(operator string, a, b expr) expr {
	bitwise := strings.Contains("& | ^ << >>", operator)
	if bitwise {
		a, b = t.integer(a), t.integer(b)
	}
	a, b = t.number(a), t.number(b)
	result := commonType(commonType(a.typ, b.typ), bigIntType)
	if result.Kind == schema.Decimal {
		return t.decimalArithmetic(operator, a, b)
	}
	if folded, ok := foldIntegers(operator, a, b); ok && result.Kind == schema.BigInt {
		return t.convert(folded, result)
	}
	if operator == "/" {
		result = doubleType
	}
	a, b = t.convert(a, result), t.convert(b, result)
	switch operator {
	case "^":
		return expr{sql: "xor(" + a.sql + ", " + b.sql + ")", typ: result}
	case "div":
		if isFloat(result) {
			return cast("trunc("+a.sql+" / "+nonZero(b)+")", bigIntType)
		}
		operator = "//"
	case "/", "%":
		b.sql = nonZero(b)
	}
	return expr{sql: "(" + a.sql + " " + operator + " " + b.sql + ")", typ: result}
}

// integer keeps a LARGEINT, and makes a BIGINT of anything else.
func (t *translator) integer(e expr) expr {
	if e.typ.Kind == schema.LargeInt {
		return e
	}
	return t.convert(e, bigIntType)
}

// nonZero makes a division by zero NULL. DuckDB does that by itself only for exact numbers.
func nonZero(divisor expr) string {
	if !isFloat(divisor.typ) || divisor.constant != nil && divisor.constant.Float != 0 {
		return divisor.sql
	}
	return "(CASE WHEN " + divisor.sql + " <> 0 THEN " + divisor.sql + " END)"
}

func foldIntegers(operator string, a, b expr) (expr, bool) {
	apply := map[string]func(z, x, y *big.Rat) *big.Rat{"+": (*big.Rat).Add, "-": (*big.Rat).Sub, "*": (*big.Rat).Mul}[operator]
	x, y := a.exactValue(), b.exactValue()
	if apply == nil || x == nil || y == nil || !apply(x, x, y).Num().IsInt64() {
		return expr{}, false
	}
	return integerConstant(x.Num().Int64()), true
}

func (t *translator) decimalArithmetic(operator string, a, b expr) expr {
	scale := max(a.typ.Scale, b.typ.Scale)
	result := decimalType(max(wholeDigits(a.typ), wholeDigits(b.typ))+1, scale)
	switch operator {
	case "/":
		return t.divide(a, b, min(a.typ.Scale+quotientDigits, max(a.typ.Scale, 30)))
	case "div":
		return cast(t.divide(t.arithmetic("-", a, t.arithmetic("%", a, b)), b, 0).sql, bigIntType)
	case "*":
		if scale = a.typ.Scale + b.typ.Scale; scale > schema.MaxDecimalPrecision {
			fail(problem.BadValue, "The product of %s and %s has too many digits after the point; CAST one of them", a.typ, b.typ)
		}
		result = decimalType(wholeDigits(a.typ)+wholeDigits(b.typ), scale)
		widen := func(e expr) string { return t.convert(e, decimalType(result.Precision-e.typ.Scale, e.typ.Scale)).sql }
		return cast(widen(a)+" * "+widen(b), result)
	}
	return cast(t.convert(a, result).sql+" "+operator+" "+t.convert(b, result).sql, result)
}

// divide is exact, where DuckDB divides DECIMALs as DOUBLEs.
func (t *translator) divide(a, b expr, scale int) expr {
	return cast(t.inGo("divide", a, b, integerConstant(int64(scale))).sql, decimalType(schema.MaxDecimalPrecision, scale))
}
