package sql

import (
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
)

func (p *parser) create() Statement {
	switch {
	case p.Accept("DATABASE"), p.Accept("SCHEMA"):
		return p.createDatabase()
	case p.Accept("TABLE"):
		return p.createTable()
	case p.Accept("USER"):
		return p.createUser()
	case p.Accept("OR", "REPLACE"):
		p.unsupportedWord("CREATE OR REPLACE ")
	}
	p.unsupportedWord("CREATE ")
	return nil
}

func (p *parser) createDatabase() Statement {
	create := &CreateDatabase{IfNotExists: p.Accept("IF", "NOT", "EXISTS")}
	create.Name = p.databaseName()
	for range maxItems {
		p.Accept("DEFAULT")
		switch {
		case p.Accept("PROPERTIES"):
			p.properties()
			create.Ignored = append(create.Ignored, "PROPERTIES")
		case p.Accept("CHARACTER", "SET"), p.Accept("CHARSET"):
			p.acceptMark('=')
			p.charset()
		case p.Accept("COLLATE"):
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
	create := &CreateTable{IfNotExists: p.Accept("IF", "NOT", "EXISTS")}
	create.Table = p.tableName()
	if p.Accept("LIKE") {
		create.Like = p.tableName()
		return create
	}
	spec := &schema.Spec{}
	if p.isMark('(') {
		p.enclosed(func() { p.tableElement(spec) })
	} else if p.atEnd() {
		p.Expected("a list of columns")
	}
	seen := map[string]bool{}
	for !p.atEnd() {
		start := p.Token
		clause := p.tableClause(spec)
		if seen[clause] {
			p.abort(SyntaxError(p.text, start.Pos, "the "+clause+" clause is given twice"))
		}
		seen[clause] = true
	}
	if text, given := schema.SequenceTypeText(spec.Properties); given {
		inner := NewCursor(text, 0)
		spec.SequenceType = new(inner.columnType())
		inner.Finish()
		if inner.err != nil {
			p.abort(problem.New(problem.CodeOf(inner.err), "%w (in the property that gives the sequence's type)", inner.err))
		}
	}
	create.Spec = spec
	return create
}

func (p *parser) tableElement(spec *schema.Spec) {
	switch {
	case p.Accept("PRIMARY", "KEY"), p.Accept("UNIQUE", "KEY"), p.Accept("UNIQUE", "("):
		p.unsupported("a PRIMARY or UNIQUE key among the columns", "write UNIQUE KEY(..) after the list of columns")
	case p.Accept("FOREIGN", "KEY"), p.Is("CONSTRAINT") && !startsType(p.Peek(1)):
		p.unsupported("a FOREIGN KEY or other CONSTRAINT", "")
	case p.startsIndex():
		spec.Indexes = append(spec.Indexes, p.index())
	default:
		spec.Columns = append(spec.Columns, p.column(false))
	}
}

// startsIndex tells "INDEX text (c)" from "index varchar(9)", a column of that name.
func (p *parser) startsIndex() bool {
	if !p.Is("INDEX") && !p.Is("KEY") {
		return false
	}
	return !startsType(p.Peek(1)) || p.Peek(2).Is("(") && p.Peek(3).IsName()
}

func (p *parser) index() (index schema.IndexSpec) {
	p.Advance()
	p.Accept("IF", "NOT", "EXISTS")
	index.Name = p.name("an index name")
	index.Names = p.columnNames()
	if p.Accept("USING") {
		if index.Using = p.AcceptAny("INVERTED", "BITMAP", "NGRAM_BF", "ANN", "BTREE"); index.Using == "" {
			p.Expected("an index type, such as INVERTED")
		}
	}
	if p.Accept("PROPERTIES") {
		index.Properties = p.properties()
	}
	if p.Accept("COMMENT") {
		index.Comment = p.string("a comment")
	}
	return index
}

// tableClause reads one of the clauses after the columns, which may come in any order, and returns its name.
func (p *parser) tableClause(spec *schema.Spec) string {
	switch {
	case p.Accept("ENGINE"):
		p.acceptMark('=')
		if engine := p.nameOrString("an engine"); !strings.EqualFold(engine, "OLAP") {
			p.unsupported("ENGINE="+excerpt(engine), "leave it out, or write ENGINE=OLAP")
		}
		return "ENGINE"
	case p.Is("DUPLICATE"), p.Is("UNIQUE"), p.Is("AGGREGATE"):
		spec.Model = schema.Model(p.AcceptAny("DUPLICATE", "UNIQUE", "AGGREGATE"))
		p.Expect("KEY")
		spec.Keys = p.columnNames()
		return "KEY"
	case p.Accept("COMMENT"):
		p.acceptMark('=')
		spec.Comment = p.string("a comment")
		return "COMMENT"
	case p.Is("PARTITION"), p.Is("AUTO"):
		spec.Partitioning = p.partitioning()
		return "PARTITION BY"
	case p.Accept("DISTRIBUTED", "BY"):
		spec.Distribution = p.distribution()
		return "DISTRIBUTED BY"
	case p.Accept("PROPERTIES"):
		spec.Properties = p.properties()
		return "PROPERTIES"
	case p.Accept("DEFAULT", "CHARSET"), p.Accept("CHARSET"), p.Accept("DEFAULT", "CHARACTER", "SET"):
		p.acceptMark('=')
		p.charset()
		return "CHARSET"
	case p.Is("AS"), p.Is("SELECT"):
		p.unsupported("CREATE TABLE .. AS SELECT", "create the table, then use INSERT .. SELECT")
	case p.Is("PRIMARY"):
		p.unsupported("PRIMARY KEY", "write UNIQUE KEY")
	case p.Is("CLUSTER"), p.Is("ORDER"):
		p.unsupported(p.keyword()+" BY in CREATE TABLE", "")
	}
	p.refuse("the table option ", "ROLLUP", "BROKER", "COLLATE", "AUTO_INCREMENT")
	p.Expected("a clause such as DUPLICATE KEY, PARTITION BY, DISTRIBUTED BY or PROPERTIES")
	return ""
}

func (p *parser) distribution() *schema.DistributionSpec {
	distribution := &schema.DistributionSpec{}
	if p.Accept("HASH") {
		distribution.Names = p.columnNames()
	} else if !p.Accept("RANDOM") {
		p.Expected("HASH or RANDOM")
	}
	if p.Accept("BUCKETS") && !p.Accept("AUTO") {
		distribution.Buckets = p.integer("a number of buckets, or AUTO")
	}
	return distribution
}

// properties reads ("name" = "value", ...). The names come back in lower case.
func (p *parser) properties() (properties map[string]string) {
	p.enclosed(func() {
		start := p.Token
		name := strings.ToLower(strings.TrimSpace(p.nameOrString("a property name")))
		if _, twice := properties[name]; twice {
			p.abort(SyntaxError(p.text, start.Pos, "this property is given twice"))
		}
		p.Expect("=")
		if properties == nil {
			properties = map[string]string{}
		}
		if p.Token.Kind == Word {
			properties[name] = p.take()
		} else {
			properties[name] = p.constant("the property's value")
		}
	})
	return properties
}
