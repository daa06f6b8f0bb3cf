// Package value holds values as clients send them, and the one conversion from those to a column's type.
package value

// Kind is the form in which a value arrived.
type Kind uint8

// The forms, with the field of Value that each uses.
const (
	Null    Kind = iota
	Default      // the keyword DEFAULT, or a missing JSON key
	Bool         // Int is 0 or 1
	Int          // Int
	Float        // Float: a binary floating-point number
	Number       // Bytes: a numeric literal such as -12.50 or 1e3, to be read exactly
	Text         // Bytes: a string or a CSV field, not yet checked to be UTF-8
	Time         // Int: a date and time with no zone, in microseconds since 1970-01-01 00:00:00
	JSON         // Bytes: a JSON array or object
)

// Value is one input value. Bytes is borrowed: whoever keeps it past a call copies it.
type Value struct {
	Kind  Kind
	Int   int64
	Float float64
	Bytes []byte
}
