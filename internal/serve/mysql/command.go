package mysql

import (
	"io"

	protocol "github.com/go-mysql-org/go-mysql/mysql"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/serve/session"
)

// brokenError is a failure to reach the client, as opposed to one that the client can be told.
type brokenError struct{ error }

// dispatch runs one command and writes its reply, if it has one. An error ends the connection.
func (c *connection) dispatch(p packet) error {
	f := fields{rest: p.payload}
	err := p.refusal
	switch command := byte(f.integer(1)); {
	case command == protocol.COM_QUIT:
		return io.EOF
	case command == protocol.COM_STMT_CLOSE:
		c.closeStatement(uint32(f.integer(4)))
		return nil
	case command == protocol.COM_STMT_SEND_LONG_DATA:
		c.addLongData(f, p.refusal)
		return nil
	case f.short:
		err = errCutShort
	case err == nil:
		err = c.answer(command, f)
	case command == protocol.COM_STMT_EXECUTE:
		c.abandonExecution(f)
	}
	if err == nil {
		return nil
	}
	if broken, ok := err.(brokenError); ok { //nolint:errorlint // never wrapped
		return broken.error
	}
	c.out.error(err)
	return nil
}

// answer runs a command that has a reply. An error becomes that reply, or its end.
func (c *connection) answer(command byte, f fields) error {
	switch command {
	case protocol.COM_STMT_EXECUTE:
		return c.execute(f)
	case protocol.COM_QUERY:
		return c.query(string(f.rest))
	case protocol.COM_STMT_PREPARE:
		return c.prepare(string(f.rest))
	case protocol.COM_FIELD_LIST:
		return c.listFields(f.terminated())
	case protocol.COM_SET_OPTION:
		c.multiStatements = f.integer(2) == protocol.MYSQL_OPTION_MULTI_STATEMENTS_ON
		c.out.eof(c.status(), 0)
		return nil
	case protocol.COM_STATISTICS:
		c.out.end(c.server.appendStatistics(c.out.begin()))
		return nil
	case protocol.COM_STMT_RESET:
		s, err := c.statement(&f)
		if err != nil {
			return err
		}
		c.dropLongData(s)
	case protocol.COM_INIT_DB:
		if err := c.session.Use(string(f.rest)); err != nil {
			return err
		}
	case protocol.COM_RESET_CONNECTION:
		c.closeStatements()
		c.session.Reset()
	case protocol.COM_PING:
	case protocol.COM_CHANGE_USER:
		return problem.New(problem.NotSupported, "COM_CHANGE_USER is not supported; open a new connection")
	default:
		return problem.New(problem.NotSupported, "MySQL protocol command 0x%02x is not supported", command)
	}
	c.ok(&session.Result{}, c.status())
	return nil
}

// query runs the statements of a text in turn, up to the first that fails.
func (c *connection) query(text string) error {
	statements := []string{text}
	if c.multiStatements {
		several, err := sql.Split(text)
		if err != nil {
			return err
		}
		if len(several) > 1 {
			statements = several
		}
	}
	for i, statement := range statements {
		result, err := c.session.Execute(c.ctx, statement)
		if err != nil {
			return err
		}
		status := c.status()
		if i < len(statements)-1 {
			status |= protocol.SERVER_MORE_RESULTS_EXISTS
		}
		if err := c.reply(result, status, appendTextRow); err != nil {
			return err
		}
		if err := c.flushIfFull(); err != nil {
			return err
		}
	}
	return nil
}

func (c *connection) listFields(table string) error {
	columns, err := c.session.Fields(table)
	if err != nil {
		return err
	}
	for _, column := range columns {
		c.out.end(append(appendColumn(c.out.begin(), table, column), nullCell)) // no default value
	}
	c.out.eof(c.status(), 0)
	return nil
}

func (c *connection) reply(result *session.Result, status uint16, appendRow rowFormat) error {
	if result.Rows != nil {
		return c.sendRows(result, status, appendRow)
	}
	c.ok(result, status)
	return nil
}

func (c *connection) ok(result *session.Result, status uint16) {
	var changes []byte
	if database := c.session.Database(); c.tracksSession && database != c.trackedDatabase {
		c.trackedDatabase = database
		changes = appendCounted([]byte{protocol.SESSION_TRACK_SCHEMA}, appendCounted(nil, database))
		status |= protocol.SERVER_SESSION_STATE_CHANGED
	}
	c.out.ok(result, status, changes)
}

func (c *connection) status() (status uint16) {
	if c.session.Autocommit() {
		status |= protocol.SERVER_STATUS_AUTOCOMMIT
	}
	if c.session.InTransaction() {
		status |= protocol.SERVER_STATUS_IN_TRANS
	}
	return status
}

// flushIfFull sends a part of a long reply. While it waits for the client, the connection counts as idle.
func (c *connection) flushIfFull() error {
	if c.out.pending() < keptBufferBytes/2 {
		return nil
	}
	c.activity.toggle()
	defer c.activity.toggle()
	if err := c.out.flush(c.stream); err != nil {
		return brokenError{err}
	}
	return nil
}
