package dialect

import (
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/scalar"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// builder translates a call whose number of arguments has been checked.
type builder func(t *translator, args []expr) expr

// functions holds the scalar functions under "name/2", for two arguments, or "name/2+", for two or more.
var functions = map[string]builder{}

// functionNames tells a wrong number of arguments from an unknown function.
var functionNames = map[string]bool{}

func init() {
	// A family's key lists names and counts, as in "substr substring/2,3".
	for _, family := range []map[string]builder{
		generalFunctions(), numberFunctions(), stringFunctions(), timeFunctions(), jsonFunctions(), nestedFunctions(),
	} {
		for key, build := range family {
			names, counts, _ := strings.Cut(key, "/")
			for name := range strings.FieldsSeq(names) {
				for count := range strings.SplitSeq(counts, ",") {
					functions[name+"/"+count], functionNames[name] = build, true
				}
			}
		}
	}
}

func byEachName[T any](table map[string]T) map[string]T {
	each := map[string]T{}
	for names, entry := range table {
		for name := range strings.FieldsSeq(names) {
			each[name] = entry
		}
	}
	return each
}

func (t *translator) call(n *node, s *scope) expr {
	if f := aggregates[n.name]; f != nil {
		return t.aggregate(n, s, f)
	}
	if functionNames[n.name] && (n.distinct || n.order != nil || n.over != nil) {
		fail(problem.Syntax, "Syntax error: %s is not an aggregate function", n.name)
	}
	if subtract, shifts := intervalFunctions[n.name]; shifts && len(n.args) == 2 && n.args[1].kind == intervalNode {
		return t.addTime(t.expression(n.args[0], s), t.expression(n.args[1].args[0], s), n.args[1].name, subtract)
	}
	if len(n.args) == 2 && n.args[0].kind == lambdaNode {
		return t.higherOrder(n, s)
	}
	if name, internal := strings.CutPrefix(n.name, "go_"); internal && s.builtin {
		return t.inGo(name, t.expressions(n.args, s)...)
	}
	if !functionNames[n.name] {
		unsupported("The function " + n.name)
	}
	return t.once(t.expressions(n.args, s), func(args []expr) expr { return t.apply(n.name, args) })
}

func (t *translator) apply(name string, args []expr) expr {
	build := functions[name+"/"+strconv.Itoa(len(args))]
	for least := min(len(args), 3); build == nil && least >= 0; least-- {
		build = functions[name+"/"+strconv.Itoa(least)+"+"]
	}
	if build == nil {
		wrongCount(name)
	}
	return build(t, args)
}

func wrongCount(name string) {
	fail(problem.General, "Incorrect parameter count in the call to function '%s'", name)
}

// defined is a function written in the dialect itself. Its arguments are a, b, c and so on, and zone is the
// session's time zone. go_name calls a function of the scalar package.
func defined(body string) builder {
	p := newParser(body, nil)
	n := p.expression()
	p.Finish()
	return func(t *translator, args []expr) expr {
		fields := asFields(args)
		if strings.Contains(body, "zone") {
			fields = append(fields, field{name: "zone", expr: t.zone()})
		}
		return t.expression(n, &scope{fields: fields, builtin: true})
	}
}

// inGo is a function of the scalar package, with the same arguments.
func inGo(name string) builder {
	if scalar.Functions[name] == nil {
		panic("no scalar function " + name)
	}
	return func(t *translator, args []expr) expr { return t.inGo(name, args...) }
}

var signatureTypes = map[byte]schema.Type{
	'b': booleanType, 'n': intType, 'i': bigIntType, 'f': doubleType, 's': stringType, 'd': dateType,
	't': dateTimeType(schema.MaxDateTimeScale), 'S': arrayOf(stringType),
}

// native is a function written in DuckDB's SQL, with $1, $2 and so on for its arguments. The signature has a
// letter of signatureTypes for each, then '>' and one for the result. Besides those, l takes any array and m
// any map; as the result, l is the first argument's type and e that of its elements.
func native(signature, template string) builder {
	return func(t *translator, args []expr) expr {
		var pairs []string
		for i, arg := range args {
			switch letter := signature[i]; letter {
			case 'l':
				args[i] = requireArray(arg)
			case 'm':
				args[i] = requireMap(arg)
			default:
				args[i] = t.convert(arg, signatureTypes[letter])
			}
			pairs = append(pairs, "$"+strconv.Itoa(i+1), args[i].sql)
		}
		sql := strings.NewReplacer(pairs...).Replace(template)
		switch letter := signature[len(signature)-1]; letter {
		case 'l':
			return cast(sql, args[0].typ)
		case 'e':
			return cast(sql, args[0].typ.Fields[0].Type)
		default:
			return cast(sql, signatureTypes[letter])
		}
	}
}

// returning relabels a function's result, whose form in DuckDB stays the same.
func returning(result schema.Type, build builder) builder {
	return func(t *translator, args []expr) expr { return relabel(build(t, args), result) }
}
