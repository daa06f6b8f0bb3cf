package sql

import (
	"strings"

	"github.com/carpooldb/carpool/internal/table/value"
)

// Set is SET. Forms such as SET NAMES and SET TRANSACTION become assignments to their variables.
type Set struct {
	marker
	Assignments []Assignment
	// Params is the number of ? marks.
	Params int
}

// VariableName is a variable's name in lower case, without its marks and scope.
type VariableName struct {
	Name string
	// User is true for @name, and Global for @@global.name.
	User, Global bool
}

// Assignment gives a variable a Value, which may be DEFAULT, or else the result of an Expression.
type Assignment struct {
	VariableName
	Value value.Value
	// Expression is SQL. Its ? marks are Params of the statement's, starting at FirstParam.
	Expression         string
	FirstParam, Params int
	// The Expression starts at Pos in the text of the whole Statement.
	Statement string
	Pos       int
}

// ParseVariable reads the text of a Variable token.
func ParseVariable(text string) VariableName {
	name, system := strings.CutPrefix(strings.ToLower(strings.Clone(text)), "@@")
	if !system {
		return VariableName{Name: strings.Trim(name, "@'\"`"), User: true}
	}
	scope, bare, _ := strings.Cut(name, ".")
	if scope == "global" || scope == "session" || scope == "local" {
		return VariableName{Name: bare, Global: scope == "global"}
	}
	return VariableName{Name: name}
}

func (p *parser) set() Statement {
	if p.Accept("PASSWORD") {
		return p.setPassword()
	}
	p.refuse("SET ", "PROPERTY", "ROLE", "PERSIST", "STATEMENT")
	set := &Set{}
	p.list(func() { set.Assignments = append(set.Assignments, p.assignments()...) })
	set.Params = p.params
	return set
}

func assignText(name, text string) Assignment {
	return Assignment{VariableName: VariableName{Name: name}, Value: value.Value{Kind: value.Text, Bytes: []byte(text)}}
}

func (p *parser) assignments() []Assignment {
	if p.Accept("NAMES") || p.Accept("CHARACTER", "SET") || p.Accept("CHARSET") {
		return p.names()
	}
	if p.Accept("TRANSACTION", "READ", "ONLY") {
		p.unsupported("SET TRANSACTION READ ONLY without SESSION", "write START TRANSACTION READ ONLY")
	}
	global := p.AcceptAny("GLOBAL", "SESSION", "LOCAL") == "GLOBAL"
	var assignment Assignment
	switch {
	case p.Accept("TRANSACTION") || p.Is("READ") || p.Is("ISOLATION"):
		assignment = p.transactionCharacteristic()
	case p.Token.Kind == Variable:
		assignment.VariableName = ParseVariable(p.take())
		p.assignedValue(&assignment)
	default:
		assignment.Name = strings.ToLower(p.name("a variable"))
		p.assignedValue(&assignment)
	}
	assignment.Global = assignment.Global || global
	return []Assignment{assignment}
}

func (p *parser) names() []Assignment {
	charset := "utf8mb4"
	if !p.Accept("DEFAULT") {
		charset = p.charset()
	}
	assignments := []Assignment{
		assignText("character_set_client", charset),
		assignText("character_set_connection", charset),
		assignText("character_set_results", charset),
	}
	if p.Accept("COLLATE") {
		assignments = append(assignments, assignText("collation_connection", p.nameOrString("a collation")))
	}
	return assignments
}

func (p *parser) transactionCharacteristic() Assignment {
	switch {
	case p.Accept("READ", "ONLY"):
		return assignText("transaction_read_only", "1")
	case p.Accept("READ", "WRITE"):
		return assignText("transaction_read_only", "0")
	}
	p.Expect("ISOLATION", "LEVEL")
	for _, level := range []string{"READ-UNCOMMITTED", "READ-COMMITTED", "REPEATABLE-READ", "SERIALIZABLE"} {
		if p.Accept(strings.Split(level, "-")...) {
			return assignText("transaction_isolation", level)
		}
	}
	p.Expected("an isolation level")
	return Assignment{}
}

func (p *parser) assignedValue(assignment *Assignment) {
	if !p.Accept(":=") {
		p.Expect("=")
	}
	start := *p
	endsHere := func() bool { return p.atEnd() || p.isMark(',') }
	var buffer []byte
	if p.literal(&assignment.Value, &buffer) && endsHere() {
		return
	}
	if *p = start; p.Token.IsName() && !assignment.User {
		// A bare word, as in SET group_commit = async_mode.
		if assignment.Value = (value.Value{Kind: value.Text, Bytes: []byte(p.take())}); endsHere() {
			return
		}
	}
	*p = start
	assignment.Value, assignment.FirstParam = value.Value{}, p.params
	assignment.Statement, assignment.Pos = p.text, p.Token.Pos
	assignment.Expression = p.expression()
	assignment.Params = p.params - assignment.FirstParam
}
