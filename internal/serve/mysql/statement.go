package mysql

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	protocol "github.com/go-mysql-org/go-mysql/mysql"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/serve/session"
	"github.com/carpooldb/carpool/internal/table/schema"
)

const (
	// maxStatements bounds one connection's prepared statements.
	maxStatements = 4096
	// statementOverheadBytes is what a prepared statement is charged beyond its text.
	statementOverheadBytes = 512
)

// statement is a prepared statement, and what the protocol remembers between its executions.
type statement struct {
	prepared *session.Statement
	parameters
	charged int
	// failure is why the next execution must fail: sending long data has no reply of its own.
	failure error
}

func (c *connection) prepare(text string) error {
	if len(c.statements) >= maxStatements {
		return problem.New(codeTooManyStatements, "This connection already has %d prepared statements, which is the limit; close some", maxStatements)
	}
	prepared, err := c.session.Prepare(text)
	if err != nil {
		return err
	}
	count, columns := prepared.Params(), prepared.Columns()
	if count > math.MaxUint16 {
		return problem.New(codeTooManyParameters, "Prepared statement contains too many placeholders: %d, and the limit is %d", count, math.MaxUint16)
	}
	if len(columns) > math.MaxUint16 {
		columns = nil // each execution describes them anyway
	}
	s := &statement{prepared: prepared, parameters: parameters{count: count}, charged: len(text) + statementOverheadBytes}
	if memory := &c.server.statements; !memory.take(s.charged) {
		return problem.New(codeTooManyStatements, "The prepared statements of all connections are at their limit of %d bytes; close some", memory.limit)
	}
	for c.lastStatementID++; c.lastStatementID == 0 || c.statements[c.lastStatementID] != nil; {
		c.lastStatementID++ // the numbers have wrapped around
	}
	c.statements[c.lastStatementID] = s

	b := binary.LittleEndian.AppendUint32(append(c.out.begin(), protocol.OK_HEADER), c.lastStatementID)
	b = binary.LittleEndian.AppendUint16(b, uint16(len(columns)))
	b = binary.LittleEndian.AppendUint16(b, uint16(count))
	c.out.end(appendWarnings(append(b, 0), 0))
	if count > 0 {
		placeholder := query.Column{Name: "?", Type: schema.Type{Kind: schema.Varchar}}
		for range count {
			c.out.end(appendColumn(c.out.begin(), "", placeholder))
		}
		c.out.eof(c.status(), 0)
	}
	if len(columns) > 0 {
		c.out.columns(columns, c.status())
	}
	return nil
}

// statement reads a statement id and looks it up.
func (c *connection) statement(f *fields) (*statement, error) {
	id := uint32(f.integer(4))
	if s := c.statements[id]; s != nil {
		return s, nil
	}
	return nil, problem.New(codeUnknownStatement, "Unknown prepared statement %d", id)
}

func (c *connection) execute(f fields) error {
	s, err := c.statement(&f)
	if err != nil {
		return err
	}
	defer c.dropLongData(s)
	// A request for a cursor is skipped with the iteration count. A reply that does not announce a cursor
	// tells the client that the rows follow at once.
	f.bytes(5)
	if err := cmp.Or(s.failure, c.binding.start(&s.parameters, f)); err != nil {
		return err
	}
	result, err := c.run(s.prepared)
	if err != nil {
		return err
	}
	return c.reply(result, c.status(), appendBinaryRow)
}

func (c *connection) run(prepared *session.Statement) (*session.Result, error) {
	if prepared.TakesRows() {
		return prepared.ExecuteRows(c.ctx, c.binding.fill)
	}
	c.arguments = slices.Grow(c.arguments[:0], prepared.Params())[:prepared.Params()]
	if err := c.binding.fill(c.arguments); err != nil {
		return nil, err
	}
	return prepared.Execute(c.ctx, c.arguments)
}

// abandonExecution forgets what came before an execution that was refused unread. It may have changed the
// parameters' types, and reading later values by the old ones would store nonsense.
func (c *connection) abandonExecution(f fields) {
	if s, err := c.statement(&f); err == nil {
		s.types = nil
		c.dropLongData(s)
	}
}

func (c *connection) addLongData(f fields, refusal error) {
	s, err := c.statement(&f)
	if err != nil || s.failure != nil {
		return // the execution will say so
	}
	index := int(f.integer(2))
	switch limit := c.server.config.MaxPacketBytes; {
	case refusal != nil:
		s.failure = refusal
	case f.short || index >= s.count:
		s.failure = problem.New(codeMalformed, "Malformed packet: long data for a parameter that the statement does not have")
	case c.longDataBytes+len(f.rest) > limit:
		s.failure = errTooLarge(limit)
	case !c.server.longPackets.take(len(f.rest)):
		s.failure = errNoMemory
	default:
		if s.longData == nil {
			s.longData = map[int][]byte{}
		}
		s.longData[index] = append(s.longData[index], f.rest...)
		c.longDataBytes += len(f.rest)
	}
}

func (c *connection) dropLongData(s *statement) {
	s.failure = nil
	if s.longData == nil {
		return
	}
	for _, data := range s.longData {
		c.longDataBytes -= len(data)
		c.server.longPackets.give(len(data))
	}
	s.longData = nil
	clear(c.arguments)
}

func (c *connection) closeStatement(id uint32) {
	if s := c.statements[id]; s != nil {
		c.dropLongData(s)
		c.server.statements.give(s.charged)
		delete(c.statements, id)
		c.binding.parameters = nil // It would keep the statement in memory.
	}
}

func (c *connection) closeStatements() {
	for id := range c.statements {
		c.closeStatement(id)
	}
}
