package sql

import (
	"math"
	"strings"
)

// Show is SHOW or DESC.
type Show struct {
	marker
	// Subject is one of the keys of showSubjects, such as "CREATE TABLE".
	Subject string
	// Full and Global are the keywords before the subject.
	Full, Global bool
	// Of is the table, or the database alone, that the subject belongs to.
	Of   TableName
	User string
	// Where keeps a row if all the conditions of any one of its lists hold. If it is empty, all rows stay.
	Where         [][]Condition
	Offset, Limit int
}

// Condition tests one column of a SHOW's result.
type Condition struct {
	// Column is empty for the column that the subject's LIKE applies to.
	Column string
	// The condition holds if the column equals, or is Like, one of the Values. Not turns that around.
	Values    []string
	Like, Not bool
}

// showScope says what may follow a subject.
type showScope uint8

const (
	ofServer showScope = iota
	ofDatabase
	ofTable
)

var showSubjects = map[string]showScope{
	"BACKENDS": ofServer, "CHARSET": ofServer, "COLLATION": ofServer, "DATABASES": ofServer, "ERRORS": ofServer,
	"GRANTS": ofServer, "PROCESSLIST": ofServer, "VARIABLES": ofServer, "WARNINGS": ofServer,
	"TABLES": ofDatabase, "TRANSACTION": ofDatabase, "CREATE DATABASE": ofDatabase,
	"COLUMNS": ofTable, "INDEX": ofTable, "PARTITIONS": ofTable, "CREATE TABLE": ofTable,
}

var showSynonyms = map[string]string{"SCHEMAS": "DATABASES", "FIELDS": "COLUMNS", "INDEXES": "INDEX", "KEYS": "INDEX"}

func (p *parser) describe() Statement {
	if p.Is("SELECT") || p.Is("WITH") {
		return p.query(0)
	}
	show := &Show{Subject: "COLUMNS", Of: p.tableName(), Limit: math.MaxInt}
	p.refuse("DESC .. ", "ALL")
	return show
}

func (p *parser) show() Statement {
	show := &Show{Full: p.Accept("FULL"), Global: p.AcceptAny("GLOBAL", "SESSION", "LOCAL") == "GLOBAL", Limit: math.MaxInt}
	switch {
	case p.Accept("CREATE", "TABLE"):
		show.Subject, show.Of = "CREATE TABLE", p.tableName()
		return show
	case p.Accept("CREATE", "DATABASE"), p.Accept("CREATE", "SCHEMA"):
		show.Subject, show.Of.Database = "CREATE DATABASE", p.databaseName()
		return show
	case p.Accept("DATA"):
		return p.showData(show)
	case p.Accept("CHARACTER", "SET"):
		show.Subject = "CHARSET"
	case p.Accept("TABLE", "STATUS"):
		p.unsupported("SHOW TABLE STATUS", "query information_schema.tables")
	default:
		show.Subject = p.showSubject()
	}
	if show.Subject == "GRANTS" && p.Accept("FOR") && !p.Accept("CURRENT_USER", "(", ")") && !p.Accept("CURRENT_USER") {
		show.User = p.user()
	}
	scope := showSubjects[show.Subject]
	if scope == ofTable {
		if !p.Accept("IN") {
			p.Expect("FROM")
		}
		show.Of = p.tableName()
	}
	if scope != ofServer && p.AcceptAny("FROM", "IN") != "" {
		show.Of.Database = p.databaseName()
	}
	p.showFilter(show)
	return show
}

func (p *parser) showSubject() string {
	subject := strings.Clone(p.keyword())
	if synonym, ok := showSynonyms[subject]; ok {
		subject = synonym
	}
	if _, known := showSubjects[subject]; !known {
		p.unsupportedWord("SHOW ")
	}
	p.Advance()
	return subject
}

func (p *parser) showFilter(show *Show) {
	if p.Accept("LIKE") {
		show.Where = [][]Condition{{{Like: true, Values: []string{p.string("a pattern")}}}}
	} else if p.Accept("WHERE") {
		const maxConditions = 1000
		var all []Condition
		for range maxConditions {
			if all = append(all, p.condition()); p.Accept("AND") {
				continue
			}
			if show.Where, all = append(show.Where, all), nil; !p.Accept("OR") {
				break
			}
		}
	}
	if p.Accept("ORDER", "BY") {
		p.unsupported("ORDER BY in SHOW", "")
	}
	if p.Accept("LIMIT") {
		if show.Limit = p.integer("a number of rows"); p.acceptMark(',') {
			show.Offset, show.Limit = show.Limit, p.integer("a number of rows")
		}
	}
}

func (p *parser) condition() Condition {
	const only = "a condition in SHOW other than =, <>, LIKE and IN, joined by AND and OR,"
	if p.isMark('(') {
		p.unsupported(only, "")
	}
	condition := Condition{Column: p.columnName(), Not: p.Accept("NOT")}
	item := func() { condition.Values = append(condition.Values, p.constant("a value")) }
	switch p.AcceptAny("=", "<>", "!=", "LIKE", "IN") {
	case "=":
		item()
	case "<>", "!=":
		condition.Not = !condition.Not
		item()
	case "LIKE":
		condition.Like = true
		item()
	case "IN":
		p.enclosed(item)
	default:
		p.unsupported(only, "")
	}
	return condition
}
