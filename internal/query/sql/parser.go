// Package sql reads the MySQL and Doris dialect: its tokens, and every statement but the inside of a
// SELECT, which stays text for the query package.
package sql

import (
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
)

// maxOtherBytes bounds the statements whose trees grow with their text.
const maxOtherBytes = 4 << 20

// Parse reads one statement, which may end with a semicolon. The rows of INSERT .. VALUES are not read.
func Parse(text string) (Statement, error) {
	p := &parser{NewCursor(text, 0)}
	statement := p.statement()
	if insert, ok := statement.(*Insert); !ok || insert.Query != nil {
		p.Finish()
	}
	if p.err != nil {
		return nil, p.err
	}
	return statement, nil
}

func (p *parser) statement() Statement {
	switch {
	case (p.Token.Kind == End || p.isMark(';')) && strings.TrimSpace(p.text[:p.Token.Pos]) != "":
		return &Set{} // As in MySQL, a comment alone does nothing.
	case p.Is("DELETE"), p.Is("WITH"):
		return p.deleteOrQuery()
	case p.startsQuery() || p.Is("EXPLAIN"):
		return p.query(0)
	case p.Accept("INSERT"):
		return p.insert()
	case p.Accept("SET"):
		return p.set()
	case p.Accept("BEGIN"), p.Accept("START", "TRANSACTION"):
		return p.begin()
	case p.Accept("COMMIT"):
		p.Accept("WORK")
		return &Commit{}
	case p.Accept("ROLLBACK"):
		p.Accept("WORK")
		p.refuse("ROLLBACK ", "TO")
		return &Rollback{}
	case len(p.text) > maxOtherBytes:
		p.abort(problem.New(problem.TooLarge, "a statement other than INSERT, DELETE, SELECT and SET has at most %d bytes", maxOtherBytes))
	case p.Accept("CREATE"):
		return p.create()
	case p.Accept("ALTER"):
		return p.alter()
	case p.Accept("DROP"):
		return p.drop()
	case p.Accept("TRUNCATE"):
		return p.truncate()
	case p.Accept("SHOW"):
		return p.show()
	case p.Accept("DESC"), p.Accept("DESCRIBE"):
		return p.describe()
	case p.Accept("USE"):
		return &Use{Database: p.databaseName()}
	case p.Accept("ADMIN"):
		return p.admin()
	case p.Accept("KILL"):
		return p.kill()
	case p.Accept("GRANT"):
		return p.grant(false, "TO")
	case p.Accept("REVOKE"):
		return p.grant(true, "FROM")
	case p.Is("UPDATE"), p.Is("REPLACE"):
		p.unsupported(p.keyword(), "a UNIQUE KEY table replaces a row on INSERT")
	case p.Is("LOAD"):
		p.unsupported("LOAD", "use Stream Load")
	}
	p.refuse("", "ANALYZE", "BACKUP", "BUILD", "CALL", "CANCEL", "CLEAN", "COPY", "DEALLOCATE", "DO", "EXECUTE", "EXPORT",
		"FLUSH", "INSTALL", "LOCK", "MERGE", "OPTIMIZE", "PAUSE", "PREPARE", "RECOVER", "REFRESH", "RELEASE", "RENAME",
		"RESTORE", "RESUME", "SAVEPOINT", "STOP", "SWITCH", "SYNC", "UNLOCK", "UNSET", "XA")
	p.Expected("a statement")
	return nil
}

func (p *parser) startsQuery() bool { return p.Is("SELECT") || p.Is("WITH") || p.Is("(") }

// query takes the statement from start on as text. Blanks stand for what came before, so that the positions in
// the query's errors are those of the whole statement.
func (p *parser) query(start int) *Query {
	for !p.atEnd() {
		p.Advance()
	}
	blanks := strings.Map(func(c rune) rune {
		if c == '\n' {
			return c
		}
		return ' '
	}, p.text[:start])
	return &Query{Text: blanks + p.Since(start), Params: p.params}
}

func (p *parser) begin() Statement {
	begin := &Begin{}
	p.Accept("WORK")
	if p.Accept("WITH", "LABEL") {
		begin.Label = p.label()
	}
	if begin.ReadOnly = p.Accept("READ", "ONLY"); !begin.ReadOnly {
		p.Accept("READ", "WRITE")
	}
	p.refuse("START TRANSACTION ", "WITH")
	return begin
}

func (p *parser) admin() Statement {
	if p.Accept("ACCEPT") {
		p.Expect("CLOCK")
		return &AcceptClock{}
	}
	if !p.Accept("FLUSH") {
		p.unsupportedWord("ADMIN ")
	}
	if p.Accept("TABLE") {
		return &Flush{Table: p.tableName()}
	}
	return &Flush{}
}

func (p *parser) kill() Statement {
	kill := &Kill{QueryOnly: p.Accept("QUERY")}
	if !kill.QueryOnly {
		p.Accept("CONNECTION")
	}
	id, err := strconv.ParseUint(p.Token.Text, 10, 32)
	if err != nil {
		p.Expected("a connection id")
	}
	p.Advance()
	kill.ID = uint32(id)
	return kill
}
