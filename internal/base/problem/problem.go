// Package problem is the error that clients see: a MySQL error number and a message that names the cause.
package problem

import (
	"errors"
	"fmt"
)

// Code is a MySQL error number.
type Code uint16

// The numbers that clients match on.
const (
	DatabaseExists     Code = 1007
	TooManyConnections Code = 1040
	LoginFailed        Code = 1045
	NoDatabase         Code = 1046
	NullValue          Code = 1048
	UnknownDatabase    Code = 1049
	TableExists        Code = 1050
	UnknownColumn      Code = 1054
	DuplicateColumn    Code = 1060
	LabelUsed          Code = 1062
	Syntax             Code = 1064
	General            Code = 1105
	ValueCount         Code = 1136
	Denied             Code = 1142
	UnknownTable       Code = 1146
	TooLarge           Code = 1153
	// OutcomeUnknown means that the load may or may not be stored. A resend under its label is safe.
	OutcomeUnknown  Code = 1180
	UnknownVariable Code = 1193
	// Unavailable means that nothing was stored, and that a retry may succeed.
	Unavailable  Code = 1205
	BadSetting   Code = 1231
	NotSupported Code = 1235
	Interrupted  Code = 1317
	BadValue     Code = 1366
	TooLong      Code = 1406
)

// Error is a failure that a client can be shown.
type Error struct {
	Code    Code
	Message string
	// Cause is for errors.Is and errors.As. It may be nil.
	Cause error
}

func (e *Error) Error() string { return e.Message }
func (e *Error) Unwrap() error { return e.Cause }

// New formats an error as fmt.Errorf does.
func New(code Code, format string, args ...any) error {
	err := fmt.Errorf(format, args...)
	return &Error{Code: code, Message: err.Error(), Cause: errors.Unwrap(err)}
}

// CodeOf returns the code of err, or General if it has none.
func CodeOf(err error) Code {
	if known, ok := errors.AsType[*Error](err); ok {
		return known.Code
	}
	return General
}

// Retryable reports whether sending the same request again may succeed.
func Retryable(err error) bool {
	code := CodeOf(err)
	return code == Unavailable || code == OutcomeUnknown
}
