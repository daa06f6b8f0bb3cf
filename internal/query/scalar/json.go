package scalar

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"

	"github.com/carpooldb/carpool/internal/base/jsonscan"
	"github.com/carpooldb/carpool/internal/table/value"
)

// These functions pass numbers through as text, so none loses a digit. A text that is not JSON gives NULL.
var jsonFunctions = map[string]*Function{
	"to_json": total("s>s", func(a []value.Value) value.Value { return compact(a[0].Bytes) }),
	"json_parse": fallible("s>s", func(a []value.Value) (value.Value, error) {
		if document := compact(a[0].Bytes); document.Kind != value.Null {
			return document, nil
		}
		return null, fmt.Errorf("%.100q is not valid JSON", a[0].Bytes)
	}),
	"json_valid":   total("s>b", func(a []value.Value) value.Value { return Bool(jsonscan.Valid(a[0].Bytes)) }),
	"json_quote":   total("s>s", func(a []value.Value) value.Value { return Text(AppendQuoted(nil, a[0].Bytes)) }),
	"json_unquote": total("s>s", func(a []value.Value) value.Value { return unquote(a[0].Bytes) }),
	// json_scalar is json_unquote, with NULL for JSON's null.
	"json_scalar": total("s>s", func(a []value.Value) value.Value {
		if string(a[0].Bytes) == "null" {
			return null
		}
		return unquote(a[0].Bytes)
	}),
	"json_extract": fallible("ss>s", extract),
	"json_type":    onDocument("s>s", func(document []byte, _ []value.Value) value.Value { return Text(jsonType(document)) }),
	"json_length": onDocument("s>i", func(document []byte, _ []value.Value) value.Value {
		if document[0] != '{' && document[0] != '[' {
			return Int(1)
		}
		return Int(int64(childCount(document)))
	}),
	"json_keys": onDocument("s>s", func(document []byte, _ []value.Value) value.Value {
		if document[0] != '{' {
			return null
		}
		var keys [][]byte
		for key := range jsonscan.Children(document) {
			keys = append(keys, AppendQuoted(nil, key))
		}
		return jsonArray(keys)
	}),
	"json_contains": fallible("ss>b", jsonContains),
	"json_quote_numbers": onDocument("s>s", func(document []byte, _ []value.Value) value.Value {
		return Text(quoteNumbers(document))
	}),
}

func onDocument(signature string, call func(document []byte, a []value.Value) value.Value) *Function {
	return total(signature, func(a []value.Value) value.Value {
		if !jsonscan.Valid(a[0].Bytes) {
			return null
		}
		return call(bytes.TrimSpace(a[0].Bytes), a)
	})
}

func compact(document []byte) value.Value {
	if !jsonscan.Valid(document) {
		return null
	}
	return Text(jsonscan.AppendCompact(make([]byte, 0, len(document)), document))
}

func jsonArray(elements [][]byte) value.Value {
	return Text(append(append([]byte{'['}, bytes.Join(elements, []byte{','})...), ']'))
}

func unquote(text []byte) value.Value {
	if len(text) < 2 || text[0] != '"' || !jsonscan.Valid(text) {
		return Text(text)
	}
	text = bytes.TrimSpace(text)
	return Text(jsonscan.Unescaped(text[1 : len(text)-1]))
}

func extract(a []value.Value) (value.Value, error) {
	path, err := paths.get(a[1].Bytes, compilePath)
	if err != nil || !jsonscan.Valid(a[0].Bytes) {
		return null, err
	}
	switch found := path.find(a[0].Bytes); {
	case len(found) == 0:
		return null, nil
	case path.many:
		return jsonArray(found), nil
	default:
		return Text(found[0]), nil
	}
}

// jsonType uses Doris's names.
func jsonType(document []byte) string {
	switch document[0] {
	case '{':
		return "object"
	case '[':
		return "array"
	case '"':
		return "string"
	case 't', 'f':
		return "bool"
	case 'n':
		return "null"
	}
	if bytes.ContainsAny(document, ".eE") {
		return "double"
	}
	n, err := strconv.ParseInt(string(document), 10, 64)
	switch {
	case err != nil:
		return "largeint"
	case n != int64(int32(n)):
		return "bigint"
	default:
		return "int"
	}
}

func jsonContains(a []value.Value) (value.Value, error) {
	if !jsonscan.Valid(a[0].Bytes) || !jsonscan.Valid(a[1].Bytes) {
		return null, nil
	}
	// Nothing can interrupt a function, so its work has a bound.
	budget := 256 << 20
	found := contains(bytes.TrimSpace(a[0].Bytes), bytes.TrimSpace(a[1].Bytes), &budget)
	if budget < 0 {
		return null, errors.New("the arguments of json_contains are too large to compare")
	}
	return Bool(found), nil
}

func contains(target, candidate []byte, budget *int) bool {
	if *budget -= len(target) + len(candidate) + 16; *budget < 0 {
		return false
	}
	anyChild := func(wanted, part []byte) bool {
		*budget -= len(target)
		for key, child := range jsonscan.Children(target) {
			if *budget >= 0 && bytes.Equal(key, wanted) && contains(child, part, budget) {
				return true
			}
		}
		return false
	}
	switch kind := target[0]; {
	case (kind == '{' || kind == '[') && candidate[0] == kind:
		for key, part := range jsonscan.Children(candidate) {
			if !anyChild(key, part) {
				return false
			}
		}
		return true
	case kind == '[':
		return anyChild(nil, candidate)
	case kind == '"' && candidate[0] == kind:
		return bytes.Equal(unquote(target).Bytes, unquote(candidate).Bytes)
	}
	if x, y := Exact(target), Exact(candidate); x != nil && y != nil {
		return x.Cmp(y) == 0
	}
	return bytes.Equal(target, candidate)
}

// quoteNumbers turns a valid document's numbers into strings, from which DuckDB reads a DECIMAL exactly.
func quoteNumbers(document []byte) []byte {
	var out []byte
	s := jsonscan.Of(document)
	for at := 0; at < len(document); {
		end := at + 1
		switch first := document[at]; {
		case first == '"':
			end, _ = s.Text(at)
			out = append(out, document[at:end]...)
		case first == '-' || first-'0' <= 9:
			end = s.Number(at)
			out = AppendQuoted(out, document[at:end])
		default:
			out = append(out, first)
		}
		at = end
	}
	return out
}
