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
	p := &parser{lexer: lexer{text: text}}
	p.advance()
	statement := p.statement()
	if insert, ok := statement.(*Insert); !ok || insert.Query != nil {
		p.finish()
	}
	if p.err != nil {
		return nil, p.err
	}
	return statement, nil
}

func (p *parser) statement() Statement {
	switch {
	case (p.token.Kind == End || p.isMark(';')) && strings.TrimSpace(p.text[:p.token.Pos]) != "":
		return &Set{} // As in MySQL, a comment alone does nothing.
	case p.startsQuery() || p.is("EXPLAIN"):
		return p.query(0)
	case p.accept("INSERT"):
		return p.insert()
	case p.accept("SET"):
		return p.set()
	case p.accept("BEGIN"), p.accept("START", "TRANSACTION"):
		return p.begin()
	case p.accept("COMMIT"):
		p.accept("WORK")
		return &Commit{}
	case p.accept("ROLLBACK"):
		p.accept("WORK")
		p.refuse("ROLLBACK ", "TO")
		return &Rollback{}
	case len(p.text) > maxOtherBytes:
		p.abort(problem.New(problem.TooLarge, "a statement other than INSERT, SELECT and SET has at most %d bytes", maxOtherBytes))
	case p.accept("CREATE"):
		return p.create()
	case p.accept("ALTER"):
		return p.alter()
	case p.accept("DROP"):
		return p.drop()
	case p.accept("TRUNCATE"):
		p.accept("TABLE")
		truncate := &Truncate{Table: p.tableName()}
		p.refuse("TRUNCATE TABLE .. ", "PARTITION", "PARTITIONS")
		return truncate
	case p.accept("SHOW"):
		return p.show()
	case p.accept("DESC"), p.accept("DESCRIBE"):
		return p.describe()
	case p.accept("USE"):
		return &Use{Database: p.databaseName()}
	case p.accept("ADMIN"):
		return p.admin()
	case p.accept("KILL"):
		return p.kill()
	case p.accept("GRANT"):
		return p.grant(false, "TO")
	case p.accept("REVOKE"):
		return p.grant(true, "FROM")
	case p.is("UPDATE"), p.is("DELETE"), p.is("REPLACE"):
		p.unsupported(p.keyword(), "a UNIQUE KEY table replaces a row on INSERT, and deletes it with __DORIS_DELETE_SIGN__ = 1")
	case p.is("LOAD"):
		p.unsupported("LOAD", "use Stream Load")
	}
	p.refuse("", "ANALYZE", "BACKUP", "BUILD", "CALL", "CANCEL", "CLEAN", "COPY", "DEALLOCATE", "DO", "EXECUTE", "EXPORT",
		"FLUSH", "INSTALL", "LOCK", "MERGE", "OPTIMIZE", "PAUSE", "PREPARE", "RECOVER", "REFRESH", "RELEASE", "RENAME",
		"RESTORE", "RESUME", "SAVEPOINT", "STOP", "SWITCH", "SYNC", "UNLOCK", "UNSET", "XA")
	p.expected("a statement")
	return nil
}

func (p *parser) startsQuery() bool { return p.is("SELECT") || p.is("WITH") || p.is("(") }

// query takes the statement from start on as text. Blanks stand for what came before, so that the positions in
// the query's errors are those of the whole statement.
func (p *parser) query(start int) *Query {
	for !p.atEnd() {
		p.advance()
	}
	blanks := strings.Map(func(c rune) rune {
		if c == '\n' {
			return c
		}
		return ' '
	}, p.text[:start])
	return &Query{Text: blanks + p.text[start:max(start, p.taken)], Params: p.params}
}

func (p *parser) begin() Statement {
	begin := &Begin{}
	p.accept("WORK")
	if p.accept("WITH", "LABEL") {
		begin.Label = p.label()
	}
	if begin.ReadOnly = p.accept("READ", "ONLY"); !begin.ReadOnly {
		p.accept("READ", "WRITE")
	}
	p.refuse("START TRANSACTION ", "WITH")
	return begin
}

func (p *parser) admin() Statement {
	if !p.accept("FLUSH") {
		p.unsupportedWord("ADMIN ")
	}
	if p.accept("TABLE") {
		return &Flush{Table: p.tableName()}
	}
	return &Flush{}
}

func (p *parser) kill() Statement {
	kill := &Kill{QueryOnly: p.accept("QUERY")}
	if !kill.QueryOnly {
		p.accept("CONNECTION")
	}
	id, err := strconv.ParseUint(p.token.Text, 10, 32)
	if err != nil {
		p.expected("a connection id")
	}
	p.advance()
	kill.ID = uint32(id)
	return kill
}
