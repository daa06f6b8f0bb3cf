package schema

import (
	"fmt"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
)

// The largest parameters of the types.
const (
	maxCharLength       = 255
	MaxVarcharLength    = 65533
	MaxDecimalPrecision = 38
	MaxDateTimeScale    = 6
	// MaxNesting is how deep ARRAY, MAP and STRUCT may lie inside each other.
	MaxNesting = 9
)

var kindNames = [...]string{
	Boolean: "boolean", TinyInt: "tinyint", SmallInt: "smallint", Int: "int", BigInt: "bigint",
	LargeInt: "largeint", Float: "float", Double: "double", Decimal: "decimal", Date: "date",
	DateTime: "datetime", Char: "char", Varchar: "varchar", String: "text", JSON: "json",
	Variant: "variant", Array: "array", Map: "map", Struct: "struct",
}

// String returns the kind's name, in lower case as Doris prints it.
func (k Kind) String() string {
	if k == 0 || int(k) >= len(kindNames) {
		return fmt.Sprintf("kind %d", uint8(k))
	}
	return kindNames[k]
}

// IsInteger reports whether k is one of TINYINT to LARGEINT.
func (k Kind) IsInteger() bool { return k >= TinyInt && k <= LargeInt }

// IsNumber reports whether k is an integer, FLOAT, DOUBLE or DECIMAL.
func (k Kind) IsNumber() bool { return k >= TinyInt && k <= Decimal }

// IsTime reports whether k is DATE or DATETIME.
func (k Kind) IsTime() bool { return k == Date || k == DateTime }

// IsText reports whether k is CHAR, VARCHAR or STRING.
func (k Kind) IsText() bool { return k >= Char && k <= String }

// IsNested reports whether k is ARRAY, MAP or STRUCT.
func (k Kind) IsNested() bool { return k >= Array && k <= Struct }

// isOrdered reports whether values of k can be compared.
func (k Kind) isOrdered() bool { return k >= Boolean && k <= String }

// String returns the type as Doris prints it, such as "decimal(6,2)" or "map<text,int>".
func (t Type) String() string {
	switch {
	case t.Kind == Decimal:
		return fmt.Sprintf("decimal(%d,%d)", t.Precision, t.Scale)
	case t.Kind == DateTime && t.Scale > 0:
		return fmt.Sprintf("datetime(%d)", t.Scale)
	case (t.Kind == Char || t.Kind == Varchar) && t.Length > 0:
		return fmt.Sprintf("%s(%d)", t.Kind, t.Length)
	case t.Kind.IsNested():
		parts := make([]string, len(t.Fields))
		for i, field := range t.Fields {
			parts[i] = field.Type.String()
			if t.Kind == Struct {
				parts[i] = quoteIfNeeded(field.Name) + ":" + parts[i]
			}
		}
		return t.Kind.String() + "<" + strings.Join(parts, ",") + ">"
	default:
		return t.Kind.String()
	}
}

func (t Type) validate() error {
	switch {
	case t.Kind == Char && (t.Length < 1 || t.Length > maxCharLength):
		return invalid("CHAR takes a length from 1 to %d, not %d", maxCharLength, t.Length)
	case t.Kind == Varchar && (t.Length < 1 || t.Length > MaxVarcharLength):
		return invalid("VARCHAR takes a length from 1 to %d, not %d; STRING holds more", MaxVarcharLength, t.Length)
	case t.Kind == Decimal && (t.Precision < 1 || t.Precision > MaxDecimalPrecision):
		return invalid("DECIMAL takes a precision from 1 to %d, not %d", MaxDecimalPrecision, t.Precision)
	case t.Kind == Decimal && t.Scale > t.Precision:
		return invalid("the scale of %s is larger than its precision", t)
	case t.Kind == DateTime && t.Scale > MaxDateTimeScale:
		return invalid("DATETIME takes a scale from 0 to %d, not %d", MaxDateTimeScale, t.Scale)
	case t.Kind == Map && !t.Fields[0].Type.Kind.isOrdered():
		return invalid("the keys of a MAP cannot be %s", t.Fields[0].Type)
	case len(t.Fields) > MaxColumns:
		return invalid("a STRUCT has at most %d fields", MaxColumns)
	}
	seen := map[string]bool{}
	for _, field := range t.Fields {
		if t.Kind == Struct {
			if err := CheckName("field", field.Name); err != nil {
				return err
			}
			if seen[strings.ToLower(field.Name)] {
				return problem.New(problem.DuplicateColumn, "Duplicate field name '%s'", field.Name)
			}
			seen[strings.ToLower(field.Name)] = true
		}
		if err := field.Type.validate(); err != nil {
			return err
		}
	}
	return nil
}
