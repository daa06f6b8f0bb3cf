package sql

import "strings"

// user reads a name with an optional host. Ignoring a host would widen access, so only % is taken.
func (p *parser) user() string {
	if p.Token.Kind == String && p.Token.Value() == "" {
		p.Expected("a user name")
	}
	name := p.nameOrString("a user name")
	if p.Token.Kind == Variable {
		if strings.Trim(p.Token.Text, "@'\"`") != "%" {
			p.unsupported("a user tied to a host", "leave the host out, or write @'%'")
		}
		p.Advance()
	}
	return name
}

func (p *parser) createUser() Statement {
	create := &CreateUser{IfNotExists: p.Accept("IF", "NOT", "EXISTS"), User: p.user()}
	if p.Is("IDENTIFIED") {
		create.Password = p.identifiedBy()
	}
	p.refuseUserOptions()
	return create
}

func (p *parser) alterUser() Statement {
	set := &SetPassword{User: p.user()}
	p.refuseUserOptions()
	set.Password = p.identifiedBy()
	p.refuseUserOptions()
	return set
}

func (p *parser) refuseUserOptions() {
	if p.Accept("DEFAULT", "ROLE") {
		p.unsupported("DEFAULT ROLE", "")
	}
	p.refuse("the user option ", "COMMENT", "REQUIRE", "ACCOUNT_LOCK", "ACCOUNT_UNLOCK", "FAILED_LOGIN_ATTEMPTS",
		"PASSWORD_EXPIRE", "PASSWORD_HISTORY", "PASSWORD_LOCK_TIME")
}

func (p *parser) identifiedBy() string {
	p.Expect("IDENTIFIED")
	if p.Accept("WITH") && !strings.EqualFold(p.nameOrString("a plugin"), "mysql_native_password") {
		p.unsupported("a plugin other than mysql_native_password", "")
	}
	p.Expect("BY")
	if p.Is("PASSWORD") {
		p.unsupported("giving a password as its hash", "write IDENTIFIED BY 'text'")
	}
	return p.string("a password")
}

func (p *parser) setPassword() Statement {
	set := &SetPassword{}
	if p.Accept("FOR") {
		set.User = p.user()
	}
	p.Expect("=")
	if p.Accept("PASSWORD", "(") {
		set.Password = p.string("a password")
		p.Expect(")")
		return set
	}
	// Doris takes a bare string as a hash, and MySQL as the password. Refuse the ones where that matters.
	set.Password = p.string("a password")
	const hashLength = 41
	if len(set.Password) == hashLength && strings.TrimRight(set.Password, "0123456789abcdefABCDEF") == "*" {
		p.unsupported("giving a password as its hash", "write PASSWORD('text')")
	}
	return set
}

func (p *parser) grant(revoke bool, preposition string) Statement {
	grant := &Grant{Revoke: revoke}
	if p.Token.Kind == String {
		p.unsupported("a ROLE", "")
	}
	p.list(func() {
		grant.Privileges = append(grant.Privileges, strings.ToUpper(p.name("a privilege")))
		p.Accept("PRIVILEGES")
		if p.isMark('(') {
			p.unsupported("a privilege on columns", "")
		}
	})
	p.Expect("ON")
	if next := p.Peek(1); !next.Is(".") && !next.Is(preposition) {
		p.refuse("a privilege on a ", "RESOURCE", "WORKLOAD")
		p.Accept("TABLE")
	}
	grant.On = tableNameOf(p.dotted(2, func() string {
		if p.acceptMark('*') {
			return "*"
		}
		if p.Token.Text == "`*`" {
			p.Expected("* without quotes")
		}
		return p.name("a name or *")
	}))
	p.Expect(preposition)
	if p.Is("ROLE") && p.Peek(1).Kind != End {
		p.unsupported("a ROLE", "")
	}
	grant.User = p.user()
	if p.Accept("WITH", "GRANT", "OPTION") {
		p.unsupported("WITH GRANT OPTION", "ADMIN_PRIV lets a user grant")
	}
	return grant
}
