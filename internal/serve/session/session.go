package session

import (
	"cmp"
	"context"
	"sync/atomic"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/ingest/load"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/table/value"
)

// Result is a statement's answer. It is valid until the session's next call.
type Result struct {
	// Rows is nil for a statement that returns none. The caller must close it.
	Rows     query.Rows
	Affected uint64
	// Info is the text of the OK packet.
	Info     []byte
	Warnings int
}

// Session is one client's state. One goroutine uses it at a time.
type Session struct {
	engine     *Engine
	node       *node.Node
	accounts   *account.Store
	id         uint32
	user       string
	login      account.Login
	disconnect func()
	running    atomic.Pointer[activity]

	database string
	// loginCharset is where a reset returns charset to.
	loginCharset Charset
	settings
	transaction *transaction
	// committed says that a statement has committed by itself since the last COMMIT or ROLLBACK.
	committed bool

	result   Result
	messages []message

	writer *load.Writer
	feed   feed
	// lastInsert and recent spare a client that repeats itself from parsing and binding again.
	lastInsert boundInsert
	recent     map[string]*Statement
}

func newSession(e *Engine, id uint32, user string, disconnect func()) *Session {
	return &Session{
		engine: e, node: e.config.Node, accounts: e.config.Accounts, id: id, user: user, disconnect: disconnect,
		login: e.config.Accounts.Login(user), settings: defaultSettings(e.config), writer: load.NewWriter(e.config.Node),
	}
}

// ID returns the number by which KILL knows the session.
func (s *Session) ID() uint32 { return s.id }

// Database returns the current database, or "".
func (s *Session) Database() string { return s.database }

// InTransaction reports whether a BEGIN awaits its COMMIT.
func (s *Session) InTransaction() bool { return s.transaction != nil }

// Autocommit returns the variable of that name. It is for clients to read back, and changes no commit.
func (s *Session) Autocommit() bool { return s.autocommit }

// Reset rolls back any transaction, and returns the variables to their defaults.
func (s *Session) Reset() {
	s.endTransaction()
	s.settings, s.messages, s.lastInsert, s.recent = defaultSettings(s.engine.config), nil, boundInsert{}, nil
	s.charset = s.loginCharset
}

// Close rolls back any transaction, and ends the session.
func (s *Session) Close() {
	s.endTransaction()
	s.engine.forget(s.id)
}

// Use changes the current database.
func (s *Session) Use(database string) error {
	if err := s.checkDatabase(database); err != nil {
		return err
	}
	if database != s.database {
		s.database, s.lastInsert, s.recent = database, boundInsert{}, nil
	}
	return nil
}

// Execute runs one statement.
func (s *Session) Execute(ctx context.Context, text string) (*Result, error) {
	var statement sql.Statement
	var err error
	if last := s.lastInsert.Insert; last != nil && last.Heads(text) {
		statement = last
	} else {
		statement, err = sql.Parse(text)
	}
	s.start(statement)
	if err = cmp.Or(s.checkCharset(text, nil), err); err != nil {
		return s.finish(err)
	}
	if insert, ok := statement.(*sql.Insert); ok {
		return s.finish(s.insertText(ctx, insert, text))
	}
	return s.finish(s.run(ctx, statement, s.database, nil))
}

// start clears the last statement's result, and its messages unless this one asks for them.
func (s *Session) start(statement sql.Statement) {
	s.result = Result{Info: s.result.Info[:0]}
	if show, ok := statement.(*sql.Show); !ok || show.Subject != "WARNINGS" && show.Subject != "ERRORS" {
		s.messages = s.messages[:0]
	}
}

func (s *Session) finish(err error) (*Result, error) {
	if err != nil {
		s.record(message{levelError, problem.CodeOf(err), err.Error()})
		return nil, err
	}
	return &s.result, nil
}

// run runs any statement but INSERT. Names without a database are looked for in the one given.
func (s *Session) run(ctx context.Context, statement sql.Statement, database string, args []value.Value) error {
	switch statement := statement.(type) {
	case *sql.Query:
		rows, err := s.query(ctx, statement, database, args)
		if s.result.Rows = rows; s.charset == OtherCharset {
			s.warn(problem.General, "Results are in UTF-8, not in the character set of this login: %s", charsetAdvice)
		}
		return err
	case *sql.Set:
		return s.set(ctx, statement, database, args)
	case *sql.Show:
		return s.show(ctx, statement, database)
	case *sql.Use:
		return s.Use(statement.Database)
	case *sql.Begin:
		return s.begin(statement)
	case *sql.Commit:
		return s.commit()
	case *sql.Rollback:
		s.rollback()
		return nil
	case *sql.Kill:
		return s.kill(statement)
	case *sql.Flush:
		return s.flush(ctx, statement, database)
	}
	if s.transaction != nil {
		return errInTransaction
	}
	if s.readOnly {
		return errReadOnly
	}
	switch statement := statement.(type) {
	case *sql.Delete:
		return s.delete(ctx, statement, database, args)
	case *sql.Truncate:
		return s.truncate(ctx, statement, database)
	case *sql.DropPartitions:
		return s.dropPartitions(ctx, statement, database)
	case *sql.AcceptClock:
		return s.acceptClock(ctx)
	}
	return s.define(statement, database)
}

var (
	errInTransaction = problem.New(codeInTransaction, "This statement cannot run inside a transaction; COMMIT or ROLLBACK first")
	errReadOnly      = problem.New(codeReadOnly, "Cannot execute statement in a READ ONLY transaction")
)
