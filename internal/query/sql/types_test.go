package sql

import (
	"fmt"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// readType gives the type as it is printed, or the number of the error.
func readType(text string, read func(*Cursor) schema.Type) string {
	c := NewCursor(text, 0)
	t := read(&c)
	c.Finish()
	switch {
	case c.err != nil:
		return fmt.Sprint(int(problem.CodeOf(c.err)))
	case t.Kind == schema.String && t.Length > 0:
		return fmt.Sprintf("text(%d)", t.Length)
	}
	return t.String()
}

func TestWhatATypeMeansInAColumnAndInACast(t *testing.T) {
	const syntax, unsupported = "1064", "1235"
	tooLarge := fmt.Sprint(int(problem.TooLarge))
	deepest := strings.Repeat("array<", schema.MaxNesting) + "int" + strings.Repeat(">", schema.MaxNesting)
	for _, c := range []struct{ text, column, cast string }{
		{"Integer(11) SIGNED", "int", "int"},
		{"INT(256)", "int", syntax},
		{"SIGNED INTEGER", syntax, "bigint"},
		{"UNSIGNED INT", syntax, "largeint"},
		{"DOUBLE PRECISION", "double", "double"},
		{"REAL PRECISION", "double", "double"},
		{"FLOAT(53)", syntax, "float"},
		{"NUMERIC", "decimal(38,9)", "decimal(38,9)"},
		{"DECIMAL(5)", "decimal(5,0)", "decimal(5,0)"},
		{"DECIMALV3(5, 2)", "decimal(5,2)", "decimal(5,2)"},
		{"DECIMAL(5, 6)", "decimal(5,6)", syntax},
		{"DATEV1", "date", "date"},
		{"DATETIMEV2(3)", "datetime(3)", "datetime(3)"},
		{"DATETIME(7)", "datetime(7)", syntax},
		{"TIMESTAMP(6)", unsupported, "datetime(6)"},
		{"TIME", unsupported, unsupported},
		{"CHAR", "char(1)", "text"},
		{"CHARACTER(4)", "char(4)", "text(4)"},
		{"CHAR(0)", "char", syntax},
		{"VARCHAR", "varchar(65533)", "text"},
		{"VARCHAR(*)", "varchar(65533)", "text"},
		{"TEXT(9)", syntax, "text(9)"},
		{"NCHAR(2)", syntax, "text(2)"},
		{"BINARY", unsupported, "text"},
		{"CHAR(2) CHARACTER SET utf8mb4", syntax, "text(2)"},
		{"CHAR CHARSET latin1", syntax, unsupported},
		{"VARIANT", "variant", "json"},
		{"MAP<CHAR, ARRAY<BOOL>>", "map<char(1),array<boolean>>", "map<text,array<boolean>>"},
		{"STRUCT<a: INT, `select` JSONB>", "struct<a:int,select:json>", "struct<a:int,select:json>"},
		{"STRUCT<a INT COMMENT 'b'>", unsupported, unsupported},
		{"ARRAY<INT, INT>", syntax, syntax},
		{"MAP<INT>", syntax, syntax},
		{"ARRAY<INT>>", syntax, syntax},
		{deepest, deepest, deepest},
		{"ARRAY<" + deepest + ">", tooLarge, tooLarge},
	} {
		if got := readType(c.text, (*Cursor).columnType); got != c.column {
			t.Errorf("a column of %s: got %s, want %s", c.text, got, c.column)
		}
		if got := readType(c.text, (*Cursor).CastType); got != c.cast {
			t.Errorf("a cast to %s: got %s, want %s", c.text, got, c.cast)
		}
	}
}
