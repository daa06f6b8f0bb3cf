package sql

import "strings"

func (p *parser) insert() Statement {
	p.refuse("INSERT ", "IGNORE", "DELAYED")
	overwrite := p.Accept("OVERWRITE")
	if overwrite {
		p.Accept("TABLE")
	} else {
		p.Accept("INTO")
	}
	if next := p.Peek(1); !overwrite && next.IsName() && !next.Is("VALUES") && !next.Is("SELECT") && !next.Is("WITH") {
		p.Accept("TABLE")
	}
	insert := &Insert{Table: p.tableName(), Overwrite: overwrite}
	switch {
	case p.AcceptAny("PARTITION", "PARTITIONS") == "":
	case overwrite && p.Accept("(", "*", ")"):
		insert.FilledPartitions = true
	case !overwrite && p.Accept("(", ")"):
	default:
		insert.Partitions = p.partitionNames()
	}
	if p.Accept("WITH", "LABEL") {
		insert.Label = p.label()
	}
	if next := p.Peek(1); p.isMark('(') && !next.Is("SELECT") && !next.Is("WITH") && !next.Is("(") {
		p.enclosed(func() { insert.Columns = append(insert.Columns, p.columnName()) })
	}
	if insert.Label == "" && p.Accept("WITH", "LABEL") {
		insert.Label = p.label()
	}
	switch {
	case p.Is("VALUES"), p.Is("VALUE"):
		insert.Head = strings.Clone(p.text[:p.Token.End()])
	case p.startsQuery():
		insert.Query = p.query(p.Token.Pos)
	default:
		p.refuse("INSERT .. ", "SET")
		p.Expected("VALUES or SELECT")
	}
	return insert
}

// Heads reports whether text is this INSERT again, with any rows. It then needs no Parse.
func (i *Insert) Heads(text string) bool {
	return i.Head != "" && len(text) > len(i.Head) && !isWordByte(text[len(i.Head)]) && strings.HasPrefix(text, i.Head)
}
