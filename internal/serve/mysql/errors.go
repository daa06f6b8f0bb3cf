package mysql

import (
	"errors"

	protocol "github.com/go-mysql-org/go-mysql/mysql"

	"github.com/carpooldb/carpool/internal/base/problem"
)

// The error numbers that only this protocol uses.
const (
	codeBadHandshake      problem.Code = protocol.ER_HANDSHAKE_ERROR
	codeShutdown          problem.Code = protocol.ER_SERVER_SHUTDOWN
	codeUnknownStatement  problem.Code = protocol.ER_UNKNOWN_STMT_HANDLER
	codeTooManyParameters problem.Code = protocol.ER_PS_MANY_PARAM
	codeTooManyStatements problem.Code = protocol.ER_MAX_PREPARED_STMT_COUNT_REACHED
	codeMalformed         problem.Code = protocol.ER_MALFORMED_PACKET
	codeIdle              problem.Code = 4031
)

var (
	errShutdown     = problem.New(codeShutdown, "Server shutdown in progress")
	errBadHandshake = problem.New(codeBadHandshake, "Bad handshake: this port speaks the MySQL protocol, version 4.1 or later")
	errCutShort     = problem.New(codeMalformed, "Malformed packet: it ends too soon")
	errNoMemory     = problem.New(problem.Unavailable, "Memory for large statements is unavailable while other clients use it; try again")
)

// errKilled is not for the client: any error would suggest that its last statement stored nothing.
var errKilled = errors.New("the connection was killed")

func errTooLarge(limit int) error {
	return problem.New(problem.TooLarge, "Got a packet bigger than 'max_allowed_packet' (%d bytes); send fewer rows at a time, or use Stream Load", limit)
}
