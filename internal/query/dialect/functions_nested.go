package dialect

import (
	"slices"
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
)

func nestedFunctions() map[string]builder {
	return map[string]builder{
		"array/0+":                      makeArray,
		"element_at struct_element/2":   (*translator).elementAt,
		"size array_size cardinality/1": size,
		"array_contains/2":              defined("array_position(a, b) > 0"),
		"array_position/2":              arrayPosition,
		"array_min/1":                   native("l>e", "list_min($1)"),
		"array_max/1":                   native("l>e", "list_max($1)"),
		"array_sum/1":                   arraySum,
		"array_avg/1":                   defined("array_sum(array_map(x -> CAST(x AS DOUBLE), a)) / array_count(x -> x IS NOT NULL, a)"),
		"array_sort/1":                  native("l>l", "list_sort($1, 'ASC', 'NULLS FIRST')"),
		"array_reverse_sort/1":          native("l>l", "list_sort($1, 'DESC', 'NULLS LAST')"),
		"array_distinct/1":              arrayDistinct,
		"array_slice/2":                 defined("array_slice(a, b, size(a))"),
		"array_slice/3":                 arraySlice,
		"array_concat/1+":               arrayConcat,
		"array_pushback array_append/2": defined("array_concat(a, array(b))"),
		"array_pushfront/2":             defined("array_concat(array(b), a)"),
		"array_remove/2":                defined("array_filter(x -> NOT x <=> b, a)"),
		"array_intersect/2":             defined("if(b IS NULL, NULL, array_distinct(array_filter(x -> array_contains(b, x), a)))"),
		"array_except/2":                defined("if(b IS NULL, NULL, array_distinct(array_filter(x -> NOT array_contains(b, x), a)))"),
		"array_union/2":                 defined("array_distinct(array_concat(a, b))"),
		"arrays_overlap/2":              defined("size(array_intersect(a, b)) > 0"),
		"array_join/2":                  arrayJoin,
		"array_join/3":                  defined("array_join(array_map(x -> ifnull(concat(x), c), a), b)"),
		"map/0+":                        makeMap,
		"map_size/1":                    native("m>i", "cardinality($1)"),
		"map_keys/1":                    mapPart("map_keys", 0),
		"map_values/1":                  mapPart("map_values", 1),
		"map_contains_key/2":            defined("array_contains(map_keys(a), b)"),
		"map_contains_value/2":          defined("array_contains(map_values(a), b)"),
		"named_struct/2+":               namedStruct,
		"struct/1+":                     numberedStruct,
		"array_map array_filter array_exists array_count/2": func(*translator, []expr) expr {
			fail(problem.Syntax, "Syntax error: the first argument must be a lambda, as in x -> x + 1")
			return expr{}
		},
	}
}

func requireMap(e expr) expr {
	if e.typ.Kind != schema.Map {
		fail(problem.BadValue, "A value of type %s cannot be used as a map", shown(e.typ))
	}
	return e
}

// literalElements unifies the elements of an array or a map. It returns them in brackets.
func (t *translator) literalElements(args []expr) (string, schema.Field) {
	args, common := t.unify(args)
	return "[" + join(args) + "]", schema.Field{Type: common}
}

func makeArray(t *translator, args []expr) expr {
	sql, element := t.literalElements(args)
	return expr{sql: sql, typ: arrayOf(element.Type)}
}

func makeMap(t *translator, args []expr) expr {
	if len(args)%2 != 0 {
		wrongCount("map")
	}
	var keys, values []expr
	for pair := range slices.Chunk(args, 2) {
		keys, values = append(keys, pair[0]), append(values, pair[1])
	}
	keySQL, key := t.literalElements(keys)
	valueSQL, element := t.literalElements(values)
	return expr{sql: "map(" + keySQL + ", " + valueSQL + ")", typ: schema.Type{Kind: schema.Map, Fields: []schema.Field{key, element}}}
}

func namedStruct(t *translator, args []expr) expr {
	if len(args)%2 != 0 {
		wrongCount("named_struct")
	}
	result, parts := schema.Type{Kind: schema.Struct}, []string{}
	for pair := range slices.Chunk(args, 2) {
		name := t.constantText(pair[0], "A field's name")
		check(schema.CheckName("field", name))
		result.Fields = append(result.Fields, schema.Field{Name: name, Type: pair[1].typ})
		parts = append(parts, QuoteName(name)+" := "+pair[1].sql)
	}
	return expr{sql: "struct_pack(" + strings.Join(parts, ", ") + ")", typ: result}
}

func numberedStruct(t *translator, args []expr) expr {
	var pairs []expr
	for i, arg := range args {
		pairs = append(pairs, textConstant("col"+strconv.Itoa(i+1)), arg)
	}
	return namedStruct(t, pairs)
}

// elementAt is a[b]. Arrays count from 1, also inside a VARIANT.
func (t *translator) elementAt(args []expr) expr {
	whole, key := args[0], args[1]
	switch {
	case whole.typ.Kind == schema.Map:
		key = t.convert(key, whole.typ.Fields[0].Type)
		return cast("map_extract_value("+whole.sql+", "+key.sql+")", whole.typ.Fields[1].Type)
	case whole.typ.Kind == schema.Struct && key.typ.Kind.IsInteger():
		position := t.constantInteger(key, "A field's position", 1, int64(len(whole.typ.Fields)))
		return t.member(whole, whole.typ.Fields[position-1].Name)
	case whole.typ.Kind == schema.Struct:
		return t.member(whole, t.constantText(key, "A field's name"))
	case isJSON(whole.typ) && key.typ.Kind.IsInteger():
		return relabel(defined("json_extract(a, concat('$[', nullif(b, 0) - (b > 0), ']'))")(t, args), whole.typ)
	case isJSON(whole.typ):
		path := t.concat([]expr{textConstant("$."), t.inGo("json_quote", key)})
		return relabel(t.inGo("json_extract", whole, path), whole.typ)
	}
	return native("li>e", "list_extract($1, $2)")(t, args)
}

func size(t *translator, args []expr) expr {
	if args[0].typ.Kind == schema.Map {
		return t.apply("map_size", args)
	}
	return native("l>i", "len($1)")(t, args)
}

func mapPart(function string, part int) builder {
	return func(_ *translator, args []expr) expr {
		return cast(function+"("+requireMap(args[0]).sql+")", arrayOf(args[0].typ.Fields[part].Type))
	}
}

// eachElement applies a DuckDB function that takes a lambda. It also returns the type of the lambda's body.
func (t *translator) eachElement(function string, array expr, body func(element expr) expr) (string, schema.Type) {
	element := expr{sql: t.newName("element"), typ: array.typ.Fields[0].Type}
	result := body(element)
	return function + "(" + array.sql + ", lambda " + element.sql + ": " + result.sql + ")", result.typ
}

func (t *translator) mapArray(array expr, body func(element expr) expr) expr {
	sql, element := t.eachElement("list_transform", requireArray(array), body)
	return expr{sql: sql, typ: arrayOf(element)}
}

func (t *translator) higherOrder(n *node, s *scope) expr {
	lambda, array := n.args[0], requireArray(t.expression(n.args[1], s))
	body := func(element expr) expr {
		fields := []field{{name: lambda.path[0], expr: element}}
		return t.expression(lambda.args[0], &scope{parent: s, fields: fields, clause: s.clause, builtin: s.builtin})
	}
	test := func(element expr) expr { return t.convert(body(element), booleanType) }
	switch n.name {
	case "array_map":
		return t.mapArray(array, body)
	case "array_exists":
		return t.mapArray(array, func(element expr) expr { return condition(test(element).sql+" IS TRUE", nil) })
	case "array_filter", "array_count":
		sql, _ := t.eachElement("list_filter", array, test)
		if n.name == "array_count" {
			return cast("coalesce(len("+sql+"), 0)", bigIntType)
		}
		return expr{sql: sql, typ: array.typ}
	}
	unsupported("A lambda in " + n.name)
	return expr{}
}

func arrayPosition(t *translator, args []expr) expr {
	array, wanted := requireArray(args[0]), args[1]
	compared := t.mapArray(array, func(element expr) expr {
		pair := t.comparable(element, wanted)
		wanted = pair[1]
		return pair[0]
	})
	return cast("CASE WHEN "+array.sql+" IS NOT NULL THEN coalesce(list_position("+compared.sql+", "+wanted.sql+"), 0) END", bigIntType)
}

func arraySum(t *translator, args []expr) expr {
	numbers := t.mapArray(args[0], t.number)
	result := commonType(numbers.typ.Fields[0].Type, bigIntType)
	if result.Kind == schema.Decimal {
		result.Precision = schema.MaxDecimalPrecision
	}
	return cast("list_sum("+numbers.sql+")", result)
}

// firstOfEach drops the repeats from a list and keeps its order, which list_distinct does not.
func (t *translator) firstOfEach(list string) string {
	element, position := t.newName("element"), t.newName("position")
	return "list_filter(" + list + ", lambda " + element + ", " + position + ": list_position(" + list + ", " + element + ") = " + position + ")"
}

func arrayDistinct(t *translator, args []expr) expr {
	array := requireArray(args[0])
	return expr{sql: t.firstOfEach(array.sql), typ: array.typ}
}

// arraySlice takes a start and a length, where DuckDB's takes a start and an end.
func arraySlice(t *translator, args []expr) expr {
	const rest = "list_slice($1, $2, -1)"
	return native("lii>l", "CASE WHEN $1 IS NULL THEN NULL WHEN $2 = 0 OR $3 <= 0 OR -$2 > len($1) THEN [] ELSE list_slice("+rest+", 1, $3) END")(t, args)
}

func arrayConcat(t *translator, args []expr) expr {
	for i, arg := range args {
		if arg.typ.Kind != 0 {
			args[i] = requireArray(arg)
		}
	}
	args, common := t.unify(args)
	return expr{sql: "(CASE WHEN " + allPresent(args) + " THEN list_concat(" + join(args) + ") END)", typ: common}
}

func arrayJoin(t *translator, args []expr) expr {
	texts, separator := t.mapArray(args[0], t.text), t.text(args[1])
	t.constantText(separator, "The separator of array_join")
	return cast("CASE WHEN "+args[0].sql+" IS NOT NULL THEN coalesce(list_aggregate("+texts.sql+", 'string_agg', "+separator.sql+"), '') END", stringType)
}
