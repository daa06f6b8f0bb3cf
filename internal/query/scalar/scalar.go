// Package scalar holds the SQL functions that are written in Go, because DuckDB lacks them or gives them
// another meaning than MySQL does. They run inside DuckDB on columns, and during translation on constants.
package scalar

import (
	"fmt"
	"maps"
	"sync"

	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// Prefix comes before a function's name in DuckDB.
const Prefix = "carpool_"

// maxTextBytes is the longest string that a function builds.
const maxTextBytes = 16 << 20

var errTooLong = fmt.Errorf("a function's result is longer than %d MB", maxTextBytes>>20)

// Function is a pure function. Its kinds are among BOOLEAN, BIGINT, DOUBLE, DATETIME and STRING.
type Function struct {
	Params []schema.Kind
	Result schema.Kind
	// MayFail is set if Call can return an error.
	MayFail bool
	// Call gets no NULL. Its result may borrow from its arguments.
	Call func(args []value.Value) (value.Value, error)
}

// Apply calls the function, unless a NULL argument makes the result NULL.
func (f *Function) Apply(args []value.Value) (value.Value, error) {
	for i := range args {
		if args[i].Kind == value.Null {
			return null, nil
		}
	}
	return f.Call(args)
}

// Functions holds every function by name. It never changes.
var Functions = func() map[string]*Function {
	all := map[string]*Function{}
	for _, family := range []map[string]*Function{numberFunctions, timeFunctions, stringFunctions, jsonFunctions, partitionFunctions} {
		maps.Copy(all, family)
	}
	return all
}()

var letters = map[byte]schema.Kind{
	'b': schema.Boolean, 'i': schema.BigInt, 'f': schema.Double, 't': schema.DateTime, 's': schema.String,
}

// fallible declares a function. Its signature has a letter for each parameter, then '>' and one for the result.
func fallible(signature string, call func(a []value.Value) (value.Value, error)) *Function {
	f := &Function{Result: letters[signature[len(signature)-1]], MayFail: true, Call: call}
	for i := range len(signature) - 2 {
		f.Params = append(f.Params, letters[signature[i]])
	}
	return f
}

// total declares a function that never fails.
func total(signature string, call func(a []value.Value) value.Value) *Function {
	f := fallible(signature, func(a []value.Value) (value.Value, error) { return call(a), nil })
	f.MayFail = false
	return f
}

var null value.Value

// Int returns an integer.
func Int(n int64) value.Value { return value.Value{Kind: value.Int, Int: n} }

// Float returns a floating-point number.
func Float(f float64) value.Value { return value.Value{Kind: value.Float, Float: f} }

// Time returns a date and time, from microseconds since 1970.
func Time(micros int64) value.Value { return value.Value{Kind: value.Time, Int: micros} }

// Text returns a string.
func Text[T string | []byte](text T) value.Value {
	return value.Value{Kind: value.Text, Bytes: []byte(text)}
}

// Bool returns 1 or 0.
func Bool(b bool) value.Value {
	if b {
		return Int(1)
	}
	return Int(0)
}

// cache remembers what a few short, repeated arguments compile to.
type cache[T any] struct {
	mutex   sync.RWMutex
	entries map[string]T
}

func (c *cache[T]) get(key []byte, compile func(string) (T, error)) (T, error) {
	const maxEntries, maxKeyBytes = 256, 4096
	c.mutex.RLock()
	entry, found := c.entries[string(key)]
	c.mutex.RUnlock()
	if found {
		return entry, nil
	}
	entry, err := compile(string(key))
	if err != nil || len(key) > maxKeyBytes {
		return entry, err
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.entries == nil || len(c.entries) >= maxEntries {
		c.entries = map[string]T{}
	}
	c.entries[string(key)] = entry
	return entry, nil
}
