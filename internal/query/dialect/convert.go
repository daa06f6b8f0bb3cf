package dialect

import (
	"bytes"
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/scalar"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// inGo calls a function of the scalar package. With constant arguments it does so at once, which lets
// rowsets be skipped by conditions such as ts > now() - INTERVAL 1 HOUR.
func (t *translator) inGo(name string, args ...expr) expr {
	f := scalar.Functions[name]
	result := schema.Type{Kind: f.Result}
	if f.Result == schema.DateTime {
		result.Scale = schema.MaxDateTimeScale
	}
	converted, values := make([]expr, len(args)), make([]value.Value, 0, len(args))
	for i, arg := range args {
		if isJSON(arg.typ) && strings.HasPrefix(name, "json_") {
			arg.typ = jsonType
		}
		if converted[i] = t.convert(arg, schema.Type{Kind: f.Params[i], Scale: schema.MaxDateTimeScale}); converted[i].constant != nil {
			values = append(values, *converted[i].constant)
		}
	}
	if len(values) == len(args) {
		// An error waits for the run, since the call may be in a branch that is never taken.
		const maxFoldedBytes = 64 << 10
		v, err := f.Apply(values)
		if t.spend(min(len(v.Bytes), maxSQLBytes)); err == nil && len(v.Bytes) <= maxFoldedBytes {
			return constantOf(v, result)
		}
	}
	if f.MayFail && f.Result != schema.String {
		for i := range converted {
			converted[i].sql = keptInPlace(converted[i])
		}
	}
	call := expr{sql: scalar.Prefix + name + "(" + join(converted) + ")", typ: result}
	if f.MayFail {
		return expr{sql: keptInPlace(call), typ: result}
	}
	return call
}

// keptInPlace passes a text through a function that DuckDB knows can fail. It cannot be told that of a function in Go,
// and would move a test with one ahead of the test for dead rows, so that a deleted row could fail a query.
func keptInPlace(e expr) string {
	if !e.typ.Kind.IsText() && !isJSON(e.typ) {
		return e.sql
	}
	return "decode(encode(" + e.sql + "))"
}

func join(args []expr) string {
	parts := make([]string, len(args))
	for i, arg := range args {
		parts[i] = arg.sql
	}
	return strings.Join(parts, ", ")
}

func (t *translator) zone() expr { return integerConstant(scalar.ZoneID(t.session.Now.Location())) }

func cast(sql string, to schema.Type) expr {
	return expr{sql: "CAST(" + sql + " AS " + TypeSQL(to) + ")", typ: to}
}

// relabel gives e another type with the same form in DuckDB.
func relabel(e expr, to schema.Type) expr {
	if e.typ = to; e.constant != nil && !e.isNull() && (isJSON(to) || to.Kind.IsText()) {
		e.constant = &value.Value{Kind: value.Text, Bytes: e.constant.Bytes}
		if isJSON(to) {
			e.constant.Kind = value.JSON
		}
	}
	return e
}

// convert is the implicit conversion. A text that does not convert gives NULL; a number that does not fit is
// an error. It never shortens a string or a fraction of a second.
func (t *translator) convert(e expr, to schema.Type) expr {
	if to.Kind != schema.DateTime && to.Kind != schema.Decimal {
		to.Scale = 0
	}
	switch from := e.typ; {
	case to.Kind == 0:
		return e
	case e.isNull():
		return constantOf(value.Value{}, to)
	case from.Kind == 0:
		return cast(e.sql, to)
	case to.Kind.IsText():
		return relabel(t.text(e), to)
	case isJSON(to):
		if from.Kind.IsText() {
			return relabel(t.inGo("to_json", e), to)
		}
		return relabel(t.json(e), to)
	case to.Kind.IsNested():
		return t.nested(e, to)
	case from.Kind.IsNested():
		fail(problem.BadValue, "A value of type %s cannot be used as %s", shown(from), to)
	case isJSON(from):
		return t.convert(t.inGo("json_scalar", e), to)
	case to.Kind.IsTime():
		return t.toTime(e, to)
	case from.Kind.IsTime():
		return t.convert(t.number(e), to)
	case from.Kind.IsText():
		return t.parseNumber(e, to)
	}
	return convertNumber(e, to)
}

func convertNumber(e expr, to schema.Type) expr {
	if TypeSQL(e.typ) == TypeSQL(to) {
		return e
	}
	if n := e.exactValue(); n != nil {
		switch text := n.FloatString(to.Scale); {
		case to.Kind == schema.Double:
			f, _ := n.Float64()
			return constantOf(scalar.Float(f), to)
		case to.Kind == schema.BigInt && n.IsInt() && n.Num().IsInt64():
			return constantOf(scalar.Int(n.Num().Int64()), to)
		case to.Kind == schema.Decimal && to.Scale >= e.typ.Scale && len(strings.TrimLeft(text, "-0")) <= to.Precision+min(to.Scale, 1):
			return constantOf(value.Value{Kind: value.Number, Bytes: []byte(text)}, to)
		}
	}
	if to.Kind == schema.Boolean {
		return expr{sql: "(" + e.sql + " <> 0)", typ: to}
	}
	converted := cast(e.sql, to)
	if isExact(e.typ) && isExact(to) && to.Scale >= e.typ.Scale {
		converted.stored = e.stored
	}
	return converted
}

func (t *translator) parseNumber(e expr, to schema.Type) expr {
	switch to.Kind {
	case schema.Boolean:
		return t.inGo("to_boolean", e)
	case schema.Double:
		return t.inGo("to_double", e)
	case schema.Float:
		e = t.inGo("to_double", e)
	case schema.Decimal:
		e = t.inGo("decimal_text", e, integerConstant(int64(to.Scale)))
	default:
		if e = t.inGo("integer_text", e); e.constant != nil && to.Kind == schema.BigInt {
			if n, err := strconv.ParseInt(string(e.constant.Bytes), 10, 64); err == nil {
				return constantOf(scalar.Int(n), to)
			}
		}
	}
	return expr{sql: "TRY_CAST(" + e.sql + " AS " + TypeSQL(to) + ")", typ: to}
}

// number returns e as some number, for arithmetic.
func (t *translator) number(e expr) expr {
	switch e.typ.Kind {
	case 0, schema.Boolean:
		return t.convert(e, intType)
	case schema.Date:
		return t.convert(t.inGo("date_format", e, textConstant("%Y%m%d")), bigIntType)
	case schema.DateTime:
		return t.convert(t.inGo("date_format", e, textConstant("%Y%m%d%H%i%s")), bigIntType)
	}
	if e.typ.Kind.IsNumber() {
		return e
	}
	return t.convert(e, doubleType)
}

// time returns e as a DATE or a DATETIME. A constant text gets the type that its spelling has.
func (t *translator) time(e expr) expr {
	if e.typ.Kind.IsTime() {
		return e
	}
	parsed := t.convert(e, dateTimeType(schema.MaxDateTimeScale))
	if isExact(e.typ) {
		parsed.typ.Scale = 0
	}
	if e.constant == nil || parsed.constant == nil || parsed.isNull() {
		return parsed
	}
	text := bytes.TrimSpace(scalar.AppendText(nil, e.typ, *e.constant))
	if len(text) <= len("2006-01-02") && parsed.constant.Int%microsPerDay == 0 {
		return constantOf(*parsed.constant, dateType)
	}
	_, fraction, _ := bytes.Cut(text, []byte("."))
	digits := len(fraction) - len(bytes.TrimLeft(fraction, "0123456789"))
	return constantOf(*parsed.constant, dateTimeType(min(digits, schema.MaxDateTimeScale)))
}

func (t *translator) toTime(e expr, to schema.Type) expr {
	if !e.typ.Kind.IsTime() {
		e = t.inGo("to_datetime", e, t.zone())
	}
	switch {
	case e.typ.Kind == to.Kind:
		return relabel(e, to)
	case e.isNull():
		return constantOf(value.Value{}, to)
	case e.constant != nil:
		micros := e.constant.Int
		return constantOf(scalar.Time(micros-(micros%microsPerDay+microsPerDay)%microsPerDay), to)
	}
	converted := cast(e.sql, to)
	if to.Kind == schema.DateTime {
		converted.stored = e.stored
	}
	return converted
}

// text returns e as MySQL prints it.
func (t *translator) text(e expr) expr {
	switch kind := e.typ.Kind; {
	case kind.IsText():
		return e
	case e.isNull():
		return constantOf(value.Value{}, stringType)
	case e.constant != nil:
		return textConstant(string(scalar.AppendText(nil, e.typ, *e.constant)))
	case kind == schema.Variant:
		// As in Doris, a string inside a VARIANT is used without its quotes.
		return t.inGo("json_scalar", e)
	case kind == schema.JSON || kind.IsNested():
		return expr{sql: t.json(e).sql, typ: stringType}
	case kind == schema.Boolean:
		return cast(cast(e.sql, intType).sql, stringType)
	case kind == schema.Double:
		return t.inGo("double_text", e)
	case kind == schema.Float:
		return t.inGo("float_text", e)
	case kind == schema.DateTime:
		return t.inGo("datetime_text", e, integerConstant(int64(e.typ.Scale)))
	case kind == schema.Decimal && e.typ.Scale == e.typ.Precision:
		// DuckDB prints no zero before the point of such a number.
		return t.inGo("decimal_text", cast(e.sql, stringType), integerConstant(int64(e.typ.Scale)))
	default:
		return cast(e.sql, stringType)
	}
}

// json returns e as a JSON value; a text becomes a JSON string.
func (t *translator) json(e expr) expr {
	switch kind := e.typ.Kind; {
	case isJSON(e.typ):
		return e
	case kind.IsNested():
		return cast("to_json(CAST("+e.sql+" AS "+typeSQL(e.typ, "JSON")+"))", jsonType)
	case kind == schema.Boolean:
		return cast(e.sql, jsonType)
	case kind.IsNumber():
		return relabel(t.text(e), jsonType)
	default:
		return relabel(t.inGo("json_quote", e), jsonType)
	}
}

func (t *translator) nested(e expr, to schema.Type) expr {
	switch {
	case e.typ.Kind.IsText() || isJSON(e.typ):
		return expr{sql: nestedFromJSON("TRY_CAST", e.sql, to), typ: to}
	case e.typ.Kind != to.Kind:
		fail(problem.BadValue, "A value of type %s cannot be used as %s", shown(e.typ), shown(to))
	case TypeSQL(e.typ) == TypeSQL(to) && !holds(e.typ, func(part schema.Type) bool { return part.Kind == 0 }):
		return relabel(e, to)
	}
	return cast(e.sql, to)
}

// nestedFromJSON reads a nested value from JSON text, with CAST or TRY_CAST.
func nestedFromJSON(cast, text string, to schema.Type) string {
	// DuckDB reads a JSON number through a DOUBLE, and a string exactly.
	if holds(to, func(part schema.Type) bool { return part.Kind == schema.Decimal }) {
		text = scalar.Prefix + "json_quote_numbers(" + text + ")"
	}
	return "CAST(" + cast + "(" + cast + "(" + text + " AS JSON) AS " + typeSQL(to, "JSON") + ") AS " + TypeSQL(to) + ")"
}

// explicitCast is CAST. SIGNED and UNSIGNED round a number, as in MySQL; Doris's integer types cut it.
func (t *translator) explicitCast(e expr, to schema.Type, spelling string) expr {
	switch {
	case to.Kind == schema.String && isJSON(e.typ):
		return t.explicitCast(t.inGo("json_scalar", e), to, spelling)
	case to.Kind == schema.String && to.Length > 0:
		return t.inGo("substring", e, integerConstant(1), integerConstant(int64(to.Length)))
	case to.Kind == schema.DateTime:
		return relabel(t.inGo("round_time", e, integerConstant(int64(to.Scale))), to)
	case spelling == "unsigned":
		n := t.explicitCast(e, to, "signed").sql
		return cast("CASE WHEN "+n+" < 0 THEN "+n+" + 18446744073709551616 ELSE "+n+" END", to)
	case to.Kind.IsInteger() && spelling != "signed" && (isFloat(e.typ) || e.typ.Kind == schema.Decimal):
		return cast("trunc("+e.sql+")", to)
	}
	return t.convert(e, to)
}

// unify converts expressions to their common type, and returns that.
func (t *translator) unify(args []expr) (converted []expr, common schema.Type) {
	for _, arg := range args {
		common = commonType(common, arg.typ)
	}
	return t.convertAll(args, common), common
}

func (t *translator) convertAll(args []expr, to schema.Type) []expr {
	converted := make([]expr, len(args))
	for i, arg := range args {
		converted[i] = t.convert(arg, to)
	}
	return converted
}
