package duck

/*
void carpoolCallScalar(void *info, void *input, void *output);
void carpoolFreeScalar(void *extra);
#include <stdlib.h>
*/
import "C"

import (
	"errors"
	"fmt"
	"runtime"
	"runtime/cgo"
	"slices"
	"unicode/utf8"
	"unsafe"

	api "github.com/duckdb/duckdb-go-bindings"

	"github.com/carpooldb/carpool/internal/query/scalar"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// FunctionError marks the message of an error that a registered function returned.
const FunctionError = "carpool function: "

// maxChunkBytes bounds the text that one call of a function makes for a chunk of rows. DuckDB does not
// count that memory against its limit.
const maxChunkBytes = 256 << 20

var layouts = map[schema.Kind]api.Type{
	schema.Boolean: api.TypeBoolean, schema.BigInt: api.TypeBigInt, schema.Double: api.TypeDouble,
	schema.DateTime: api.TypeTimestamp, schema.String: api.TypeVarchar,
}

// Register makes a Go function callable by every connection of the database.
func (c *Connection) Register(name string, f *scalar.Function) error {
	return c.register(name, f.Params, f.Result, func(input api.DataChunk, output api.Vector) error { return apply(f, input, output) })
}

// RegisterTest is Register for a test that takes a whole chunk of rows at once. Its parameters are BIGINTs, and must
// never be NULL. The slices are DuckDB's memory.
func (c *Connection) RegisterTest(name string, params int, test func(args [][]int64, results []bool) error) error {
	kinds := slices.Repeat([]schema.Kind{schema.BigInt}, params)
	return c.register(name, kinds, schema.Boolean, func(input api.DataChunk, output api.Vector) error {
		rows := api.DataChunkGetSize(input)
		args := make([][]int64, params)
		for i := range args {
			args[i] = unsafe.Slice((*int64)(api.VectorGetData(api.DataChunkGetVector(input, api.IdxT(i)))), rows)
		}
		return test(args, unsafe.Slice((*bool)(api.VectorGetData(output)), rows))
	})
}

// chunkFunction works out a function's results for a chunk of rows.
type chunkFunction func(input api.DataChunk, output api.Vector) error

func (c *Connection) register(name string, params []schema.Kind, result schema.Kind, f chunkFunction) error {
	function := api.CreateScalarFunction()
	defer api.DestroyScalarFunction(&function)
	api.ScalarFunctionSetName(function, name)
	declare := func(kind schema.Kind, as func(api.ScalarFunction, api.LogicalType)) {
		logical := api.CreateLogicalType(layouts[kind])
		defer api.DestroyLogicalType(&logical)
		as(function, logical)
	}
	for _, kind := range params {
		declare(kind, api.ScalarFunctionAddParameter)
	}
	declare(result, api.ScalarFunctionSetReturnType)
	// Without this the optimizer may assume that the result is NULL only if an argument is.
	api.ScalarFunctionSetSpecialHandling(function)
	extra := C.malloc(C.size_t(unsafe.Sizeof(cgo.Handle(0))))
	*(*cgo.Handle)(extra) = cgo.NewHandle(f)
	api.ScalarFunctionSetExtraInfo(function, extra, C.carpoolFreeScalar)
	api.ScalarFunctionSetFunction(function, C.carpoolCallScalar)
	if api.RegisterScalarFunction(c.handle, function) == api.StateError {
		return fmt.Errorf("cannot register the function %s", name)
	}
	return nil
}

//export carpoolFreeScalar
func carpoolFreeScalar(extra unsafe.Pointer) {
	(*(*cgo.Handle)(extra)).Delete()
	C.free(extra)
}

//export carpoolCallScalar
func carpoolCallScalar(infoPointer, input, output unsafe.Pointer) {
	// Unless it is locked, Go may start new threads from this one, and they would keep its lower priority.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	info := api.FunctionInfo{Ptr: infoPointer}
	defer func() {
		// A panic cannot unwind through DuckDB's frames; it would end the process.
		if cause := recover(); cause != nil {
			api.ScalarFunctionSetError(info, fmt.Sprintf("%sinternal error: %v", FunctionError, cause))
		}
	}()
	f := (*(*cgo.Handle)(api.ScalarFunctionGetExtraInfo(info))).Value().(chunkFunction)
	if err := f(api.DataChunk{Ptr: input}, api.Vector{Ptr: output}); err != nil {
		api.ScalarFunctionSetError(info, FunctionError+err.Error())
	}
}

func apply(f *scalar.Function, input api.DataChunk, output api.Vector) error {
	columns, args := make([]column, len(f.Params)), make([]value.Value, len(f.Params))
	for i, kind := range f.Params {
		columns[i].layout = layouts[kind]
		columns[i].attach(api.DataChunkGetVector(input, api.IdxT(i)))
	}
	api.VectorEnsureValidityWritable(output)
	data, validity := api.VectorGetData(output), api.VectorGetValidity(output)
	made := 0
	for row := range int(api.DataChunkGetSize(input)) {
		for i := range columns {
			if args[i] = (value.Value{}); !columns[i].null(row) {
				args[i] = columns[i].borrow(row)
			}
		}
		result, err := f.Apply(args)
		if err != nil {
			return err
		}
		switch {
		case result.Kind == value.Null:
			*at[uint64](validity, row/64) &^= 1 << (row % 64)
		case f.Result == schema.Boolean:
			*at[bool](data, row) = result.Int != 0
		case f.Result == schema.Double:
			*at[float64](data, row) = result.Float
		case f.Result != schema.String:
			*at[int64](data, row) = result.Int
		case !utf8.Valid(result.Bytes):
			return errors.New("a string is not valid UTF-8")
		case len(result.Bytes) <= 12:
			// A short string lies in its entry, which saves a call into C.
			entry := at[[16]byte](data, row)
			*entry = [16]byte{byte(len(result.Bytes))}
			copy(entry[4:], result.Bytes)
		default:
			if made += len(result.Bytes); made > maxChunkBytes {
				return fmt.Errorf("a function made over %d MB of text for one batch of rows", maxChunkBytes>>20)
			}
			api.UnsafeVectorAssignStringElementLen(output, api.IdxT(row), result.Bytes)
		}
	}
	return nil
}
