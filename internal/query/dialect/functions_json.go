package dialect

import (
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
)

func jsonFunctions() map[string]builder {
	all := map[string]builder{
		"json_extract jsonb_extract/2":  returning(jsonType, inGo("json_extract")),
		"json_extract jsonb_extract/3+": extractSeveral,
		"json_parse jsonb_parse/1":      returning(jsonType, inGo("json_parse")),
		"json_parse_error_to_null/1":    returning(jsonType, inGo("to_json")),
		"json_valid/1":                  inGo("json_valid"),
		"json_quote/1":                  inGo("json_quote"),
		"json_unquote/1":                inGo("json_unquote"),
		"json_type/1":                   inGo("json_type"),
		"json_type/2":                   defined("json_type(json_extract(a, b))"),
		"json_length/1":                 inGo("json_length"),
		"json_length/2":                 defined("json_length(json_extract(a, b))"),
		"json_keys/1":                   defined("CAST(go_json_keys(a) AS ARRAY<STRING>)"),
		"json_keys/2":                   defined("json_keys(json_extract(a, b))"),
		"json_contains/2":               inGo("json_contains"),
		"json_contains/3":               defined("json_contains(json_extract(a, c), b)"),
		"json_exists_path/2":            defined("if(a IS NULL OR b IS NULL, NULL, json_extract(a, b) IS NOT NULL)"),
		"json_extract_isnull/2":         defined("json_type(a, b) = 'null'"),
		"json_array/0+":                 jsonArray,
		"json_object/0+":                jsonObject,
		"to_json/1":                     func(t *translator, args []expr) expr { return t.json(args[0]) },
	}
	for name := range words("string int bigint largeint double bool") {
		all["get_json_"+name+" json_extract_"+name+" jsonb_extract_"+name+"/2"] = defined("CAST(json_extract(a, b) AS " + name + ")")
	}
	return all
}

// jsonElement is NULL-free: SQL's NULL becomes JSON's.
func (t *translator) jsonElement(e expr) string { return "coalesce(" + t.json(e).sql + ", 'null')" }

func jsonArray(t *translator, args []expr) expr {
	elements := make([]string, len(args))
	for i, arg := range args {
		elements[i] = t.jsonElement(arg)
	}
	return jsonList("[", elements, "]")
}

func jsonObject(t *translator, args []expr) expr {
	if len(args)%2 != 0 {
		wrongCount("json_object")
	}
	var members []string
	for i := 0; i < len(args); i += 2 {
		if args[i].isNull() {
			fail(problem.BadValue, "A JSON object's key cannot be NULL")
		}
		members = append(members, t.inGo("json_quote", args[i]).sql+" || ':' || "+t.jsonElement(args[i+1]))
	}
	return jsonList("{", members, "}")
}

// jsonList joins the parts that are not NULL.
func jsonList(opening string, parts []string, closing string) expr {
	parts = append([]string{"','", "NULL"}, parts...)
	return expr{sql: "('" + opening + "' || concat_ws(" + strings.Join(parts, ", ") + ") || '" + closing + "')", typ: jsonType}
}

// extractSeveral lists what the paths find, or is NULL if they find nothing.
func extractSeveral(t *translator, args []expr) expr {
	var found []string
	for _, path := range args[1:] {
		found = append(found, t.inGo("json_extract", args[0], path).sql)
		t.spend(len(args[0].sql))
	}
	return t.apply("nullif", []expr{jsonList("[", found, "]"), relabel(textConstant("[]"), jsonType)})
}
