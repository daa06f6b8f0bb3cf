package sql

import (
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
)

func (p *parser) create() Statement {
	switch {
	case p.accept("DATABASE"), p.accept("SCHEMA"):
		return p.createDatabase()
	case p.accept("TABLE"):
		return p.createTable()
	case p.accept("USER"):
		return p.createUser()
	case p.accept("OR", "REPLACE"):
		p.unsupportedWord("CREATE OR REPLACE ")
	}
	p.unsupportedWord("CREATE ")
	return nil
}

func (p *parser) createDatabase() Statement {
	create := &CreateDatabase{IfNotExists: p.accept("IF", "NOT", "EXISTS")}
	create.Name = p.databaseName()
	for range maxItems {
		p.accept("DEFAULT")
		switch {
		case p.accept("PROPERTIES"):
			p.properties()
			create.Ignored = append(create.Ignored, "PROPERTIES")
		case p.accept("CHARACTER", "SET"), p.accept("CHARSET"):
			p.acceptMark('=')
			p.charset()
		case p.accept("COLLATE"):
			p.acceptMark('=')
			p.nameOrString("a collation")
			create.Ignored = append(create.Ignored, "COLLATE")
		default:
			return create
		}
	}
	return create
}

// charset reads the name of a character set, and refuses one that is not UTF-8.
func (p *parser) charset() string {
	name := strings.ToLower(p.nameOrString("a character set"))
	if !IsUTF8Charset(name) {
		p.unsupported("the character set "+excerpt(name), "use utf8mb4")
	}
	return name
}

func (p *parser) createTable() Statement {
	create := &CreateTable{IfNotExists: p.accept("IF", "NOT", "EXISTS")}
	create.Table = p.tableName()
	if p.accept("LIKE") {
		create.Like = p.tableName()
		return create
	}
	spec := &schema.Spec{}
	if p.isMark('(') {
		p.enclosed(func() { p.tableElement(spec) })
	} else if p.atEnd() {
		p.expected("a list of columns")
	}
	seen := map[string]bool{}
	for !p.atEnd() {
		start := p.token
		clause := p.tableClause(spec)
		if seen[clause] {
			p.abort(SyntaxError(p.text, start.Pos, "the "+clause+" clause is given twice"))
		}
		seen[clause] = true
	}
	if text, given := schema.SequenceTypeText(spec.Properties); given {
		inner := &parser{lexer: lexer{text: text}}
		inner.advance()
		spec.SequenceType = new(inner.columnType(0))
		if inner.finish(); inner.err != nil {
			p.abort(problem.New(problem.CodeOf(inner.err), "%w (in the property that gives the sequence's type)", inner.err))
		}
	}
	create.Spec = spec
	return create
}

func (p *parser) tableElement(spec *schema.Spec) {
	switch {
	case p.accept("PRIMARY", "KEY"), p.accept("UNIQUE", "KEY"), p.accept("UNIQUE", "("):
		p.unsupported("a PRIMARY or UNIQUE key among the columns", "write UNIQUE KEY(..) after the list of columns")
	case p.accept("FOREIGN", "KEY"), p.is("CONSTRAINT") && !startsType(p.peek()):
		p.unsupported("a FOREIGN KEY or other CONSTRAINT", "")
	case p.startsIndex():
		spec.Indexes = append(spec.Indexes, p.index())
	default:
		spec.Columns = append(spec.Columns, p.column(false))
	}
}

// startsIndex tells "INDEX text (c)" from "index varchar(9)", a column of that name.
func (p *parser) startsIndex() bool {
	if !p.is("INDEX") && !p.is("KEY") {
		return false
	}
	ahead := p.lexer
	name := ahead.next()
	return !startsType(name) || ahead.next().Is("(") && ahead.next().IsName()
}

func (p *parser) index() (index schema.IndexSpec) {
	p.advance()
	p.accept("IF", "NOT", "EXISTS")
	index.Name = p.name("an index name")
	index.Names = p.columnNames()
	if p.accept("USING") {
		if index.Using = p.acceptAny("INVERTED", "BITMAP", "NGRAM_BF", "ANN", "BTREE"); index.Using == "" {
			p.expected("an index type, such as INVERTED")
		}
	}
	if p.accept("PROPERTIES") {
		index.Properties = p.properties()
	}
	if p.accept("COMMENT") {
		index.Comment = p.string("a comment")
	}
	return index
}

// tableClause reads one of the clauses after the columns, which may come in any order, and returns its name.
func (p *parser) tableClause(spec *schema.Spec) string {
	switch {
	case p.accept("ENGINE"):
		p.acceptMark('=')
		if engine := p.nameOrString("an engine"); !strings.EqualFold(engine, "OLAP") {
			p.unsupported("ENGINE="+excerpt(engine), "leave it out, or write ENGINE=OLAP")
		}
		return "ENGINE"
	case p.is("DUPLICATE"), p.is("UNIQUE"), p.is("AGGREGATE"):
		spec.Model = schema.Model(p.acceptAny("DUPLICATE", "UNIQUE", "AGGREGATE"))
		p.expect("KEY")
		spec.Keys = p.columnNames()
		return "KEY"
	case p.accept("COMMENT"):
		p.acceptMark('=')
		spec.Comment = p.string("a comment")
		return "COMMENT"
	case p.is("PARTITION"), p.is("AUTO"):
		spec.Partitioning = p.partitioning()
		return "PARTITION BY"
	case p.accept("DISTRIBUTED", "BY"):
		spec.Distribution = p.distribution()
		return "DISTRIBUTED BY"
	case p.accept("PROPERTIES"):
		spec.Properties = p.properties()
		return "PROPERTIES"
	case p.accept("DEFAULT", "CHARSET"), p.accept("CHARSET"), p.accept("DEFAULT", "CHARACTER", "SET"):
		p.acceptMark('=')
		p.charset()
		return "CHARSET"
	case p.is("AS"), p.is("SELECT"):
		p.unsupported("CREATE TABLE .. AS SELECT", "create the table, then use INSERT .. SELECT")
	case p.is("PRIMARY"):
		p.unsupported("PRIMARY KEY", "write UNIQUE KEY")
	case p.is("CLUSTER"), p.is("ORDER"):
		p.unsupported(p.keyword()+" BY in CREATE TABLE", "")
	}
	p.refuse("the table option ", "ROLLUP", "BROKER", "COLLATE", "AUTO_INCREMENT")
	p.expected("a clause such as DUPLICATE KEY, PARTITION BY, DISTRIBUTED BY or PROPERTIES")
	return ""
}

func (p *parser) distribution() *schema.DistributionSpec {
	distribution := &schema.DistributionSpec{}
	if p.accept("HASH") {
		distribution.Names = p.columnNames()
	} else if !p.accept("RANDOM") {
		p.expected("HASH or RANDOM")
	}
	if p.accept("BUCKETS") && !p.accept("AUTO") {
		distribution.Buckets = p.integer("a number of buckets, or AUTO")
	}
	return distribution
}

// properties reads ("name" = "value", ...). The names come back in lower case.
func (p *parser) properties() (properties map[string]string) {
	p.enclosed(func() {
		start := p.token
		name := strings.ToLower(strings.TrimSpace(p.nameOrString("a property name")))
		if _, twice := properties[name]; twice {
			p.abort(SyntaxError(p.text, start.Pos, "this property is given twice"))
		}
		p.expect("=")
		if properties == nil {
			properties = map[string]string{}
		}
		if p.token.Kind == Word {
			properties[name] = p.take()
		} else {
			properties[name] = p.constant("the property's value")
		}
	})
	return properties
}
