package dialect

import (
	"strconv"

	"github.com/carpooldb/carpool/internal/table/schema"
)

func numberFunctions() map[string]builder {
	all := map[string]builder{
		"abs/1":          keepingType("abs"),
		"ceil ceiling/1": keepingType("ceil"),
		"floor/1":        keepingType("floor"),
		"round/1,2":      rounding("round"),
		"truncate/1,2":   rounding("trunc"),
		"mod fmod/2":     defined("a % b"),
		"pmod/2":         defined("(a % b + b) % b"),
		"negative/1":     defined("-a"),
		"sign/1":         native("f>n", "sign($1)"),
		"pow power/2":    native("ff>f", "CASE WHEN NOT isnan(pow($1, $2)) THEN pow($1, $2) END"),
		"sqrt/1":         native("f>f", "sqrt(CASE WHEN $1 >= 0 THEN $1 END)"),
		"ln log/1":       native("f>f", "ln(CASE WHEN $1 > 0 THEN $1 END)"),
		"log2/1":         native("f>f", "log2(CASE WHEN $1 > 0 THEN $1 END)"),
		"log10/1":        native("f>f", "log10(CASE WHEN $1 > 0 THEN $1 END)"),
		"log/2":          defined("ln(b) / ln(a)"),
		"asin/1":         native("f>f", "asin(CASE WHEN abs($1) <= 1 THEN $1 END)"),
		"acos/1":         native("f>f", "acos(CASE WHEN abs($1) <= 1 THEN $1 END)"),
		"atan atan2/2":   native("ff>f", "atan2($1, $2)"),
		"pi/0":           native(">f", "pi()"),
		"e/0":            native(">f", "exp(1)"),
		"rand random/0":  native(">f", "random()"),
		"bit_count/1":    native("i>n", "bit_count($1)"),
		"conv/3":         inGo("conv"),
		"bin/1":          defined("conv(CAST(a AS BIGINT), 10, 2)"),
		"oct/1":          defined("conv(CAST(a AS BIGINT), 10, 8)"),
		"format/2":       inGo("format_number"),
	}
	for name := range words("exp cbrt sin cos tan cot atan degrees radians") {
		all[name+"/1"] = native("f>f", name+"($1)")
	}
	return all
}

// rounding returns the builder of round, or of truncate, from DuckDB's name for it.
func rounding(function string) builder {
	return func(t *translator, args []expr) expr {
		x, digits := t.number(args[0]), integerConstant(0)
		if len(args) > 1 {
			digits = args[1]
		}
		if x.typ.Kind != schema.Decimal {
			x = t.convert(x, commonType(x.typ, bigIntType))
			return cast(function+"("+x.sql+", "+t.convert(digits, intType).sql+")", x.typ)
		}
		if digits.isNull() {
			return t.convert(digits, x.typ)
		}
		kept := int(t.constantInteger(digits, "The digits to keep of a DECIMAL", -38, 38))
		whole := wholeDigits(x.typ) + 1
		x = t.convert(x, decimalType(whole, x.typ.Scale))
		return cast(function+"("+x.sql+", "+strconv.Itoa(kept)+")", decimalType(whole, max(0, min(kept, x.typ.Scale))))
	}
}

// keepingType returns the builder of abs, ceil or floor.
func keepingType(function string) builder {
	return func(t *translator, args []expr) expr {
		x := t.number(args[0])
		result := commonType(x.typ, bigIntType)
		switch {
		case result.Kind == schema.Decimal && function != "abs":
			return cast(function+"("+x.sql+")", decimalType(wholeDigits(x.typ)+1, 0))
		case result.Kind == schema.Decimal:
			result = x.typ
		case result.Kind.IsInteger() && function != "abs":
			return x
		}
		return cast(function+"("+t.convert(x, result).sql+")", result)
	}
}
