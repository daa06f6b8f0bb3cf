package session

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/base/problem"
)

const anyPrivilege = "SELECT LOAD ALTER CREATE DROP"

// needs lists, for each statement, the privileges on *.* of which any one allows it. ADMIN allows all.
// They run in this order for each user, with @ replaced by the user's name.
var needs = []struct{ statement, privileges string }{
	{"SELECT * FROM t", "SELECT"},
	{"EXPLAIN SELECT * FROM t", "SELECT"},
	{"SET sql_notes = (SELECT count(*) FROM t)", "SELECT"},
	{"INSERT INTO t VALUES (1, 'a')", "LOAD"},
	{"INSERT INTO t SELECT 1, 'a'", "LOAD"},
	{"INSERT INTO t SELECT * FROM t", ""},
	{"INSERT INTO t VALUES ((SELECT 1 FROM t LIMIT 1), 'a')", ""},
	{"DELETE FROM t WHERE k = 2", "LOAD"},
	{"DELETE FROM t WHERE k = 2 FORCE", ""},
	{"DELETE FROM t WHERE k IN (SELECT k FROM doomed_@)", ""},
	{"INSERT OVERWRITE TABLE t VALUES (1, 'a')", "LOAD"},
	{"INSERT OVERWRITE TABLE t SELECT * FROM t", ""},
	{"ALTER TABLE doomed_@ DROP PARTITION p", "ALTER"},
	{"TRUNCATE TABLE doomed_@ PARTITION (q)", "DROP"},
	{"TRUNCATE TABLE doomed_@ FORCE", "DROP"},
	{"ADMIN ACCEPT CLOCK", ""},
	{"ADMIN FLUSH TABLE t", "LOAD"},
	{"ALTER TABLE t SET ('group_commit_interval_ms' = '5')", "ALTER"},
	{"CREATE TABLE made_@ (k INT)", "CREATE"},
	{"CREATE TABLE like_@ LIKE t", "CREATE"},
	{"CREATE DATABASE made_@", "CREATE"},
	{"TRUNCATE TABLE doomed_@", "DROP"},
	{"DROP TABLE doomed_@", "DROP"},
	{"DROP DATABASE doomed_@", "DROP"},
	{"USE d", anyPrivilege},
	{"DESC t", anyPrivilege},
	{"SHOW TABLES", anyPrivilege},
	{"SHOW CREATE TABLE t", anyPrivilege},
	{"SHOW CREATE DATABASE d", anyPrivilege},
	{"SHOW INDEX FROM t", anyPrivilege},
	{"SHOW PARTITIONS FROM t", anyPrivilege},
	{"SHOW TRANSACTION FROM d", anyPrivilege},
	{"ADMIN FLUSH", ""},
	{"SHOW BACKENDS", ""},
	{"SHOW GRANTS FOR root", ""},
	{"KILL QUERY 1", ""},
	{"CREATE USER made_@", ""},
	{"SET PASSWORD FOR made_@ = 'p'", ""},
	{"GRANT ALL ON d.* TO made_@", ""},
	{"REVOKE LOAD_PRIV ON d.* FROM made_@", ""},
	{"DROP USER made_@", ""},
	{"SELECT 1", anyPrivilege + " NONE"},
	{"SHOW DATABASES", anyPrivilege + " NONE"},
	{"SHOW VARIABLES", anyPrivilege + " NONE"},
	{"SHOW GRANTS", anyPrivilege + " NONE"},
	{"SET PASSWORD = 'p'", anyPrivilege + " NONE"},
}

func TestEachPrivilegeAllowsExactlyItsStatements(t *testing.T) {
	root := start(t, createT, "INSERT INTO t VALUES (1, 'a')")
	for privilege := range strings.FieldsSeq(anyPrivilege + " ADMIN NONE") {
		for _, form := range []string{"text", "prepared"} {
			name := privilege + "_" + form
			root.do("CREATE USER "+name, "CREATE DATABASE doomed_"+name, "CREATE TABLE doomed_"+name+" (k INT) PARTITION BY LIST (k) (PARTITION p VALUES IN (1), PARTITION q)")
			if privilege != "NONE" {
				root.do("GRANT " + privilege + "_PRIV ON *.* TO " + name)
			}
			user := root.as(name)
			for _, need := range needs {
				text := strings.ReplaceAll(need.statement, "@", name)
				var err error
				var statement *Statement
				if form == "text" {
					_, err = user.try(text)
				} else if statement, err = user.Prepare(text); err == nil {
					_, err = user.tryWith(statement)
				}
				if privilege != "ADMIN" && !slices.Contains(strings.Fields(need.privileges), privilege) {
					user.wantError(name+": "+text, err, problem.Denied)
				} else if err != nil {
					t.Errorf("%s: %s: %v", name, text, err)
				}
			}
		}
	}
}

func TestAUserSeesOnlyWhatWasGranted(t *testing.T) {
	root := start(t, createT, "CREATE TABLE secret LIKE t", "CREATE DATABASE other", "CREATE USER u", "GRANT LOAD_PRIV, CREATE_PRIV ON t TO u",
		"GRANT CREATE_PRIV ON d.copy TO u", "INSERT INTO t WITH LABEL mine VALUES (1, 'a')", "INSERT INTO secret WITH LABEL theirs VALUES (1, 'a')")
	user := root.as("u")
	user.want("SHOW DATABASES", "d;information_schema")
	user.want("SHOW TABLES", "t")
	user.want("SELECT DISTINCT table_name FROM information_schema.columns WHERE table_schema = 'd'", "t")
	user.want("SHOW PROCESSLIST", fmt.Sprintf("%d|u|Sleep|0|NULL", user.ID()))
	user.contains(user.do("SHOW GRANTS"), "GRANT LOAD_PRIV, CREATE_PRIV ON `d`.`t` TO `u`")
	if labels := user.do("SHOW TRANSACTION"); !strings.Contains(labels, "mine") || strings.Contains(labels, "theirs") {
		t.Errorf("labels are %s", labels)
	}
	user.want("SHOW TRANSACTION WHERE LABEL = 'theirs'", "")
	// The answer is the same whether or not the thing exists.
	for _, table := range []string{"secret", "absent"} {
		user.fails("INSERT INTO "+table+" VALUES (1, 'a')", problem.Denied, "INSERT denied")
		user.fails("DESC "+table, problem.Denied)
		user.fails("CREATE TABLE copy LIKE "+table, problem.Denied)
		user.fails("DROP TABLE IF EXISTS "+table, problem.Denied)
		_, err := user.Fields(table)
		user.wantError("Fields", err, problem.Denied)
	}
	user.fails("USE other", problem.Denied)
	user.fails("USE absent", problem.Denied)
}

func TestARevokeReachesWhatIsAlreadyBound(t *testing.T) {
	root := start(t, createT, "CREATE USER u", "GRANT ALL ON d.t TO u")
	user, writer := root.as("u"), root.as("u")
	insert, selection := user.prepared("INSERT INTO t VALUES (?, 'a')"), user.prepared("SELECT * FROM t")
	user.doWith(insert, 1)
	user.do("INSERT INTO t VALUES (2, 'b')")
	writer.do("BEGIN", "INSERT INTO t VALUES (3, 'c')")

	root.do("REVOKE ALL ON d.t FROM u")
	_, err := user.tryWith(insert, 4)
	user.wantError("a prepared INSERT", err, problem.Denied)
	_, err = user.Prepare(insert.text)
	user.wantError("preparing it again", err, problem.Denied)
	_, err = user.tryWith(selection)
	user.wantError("a prepared SELECT", err, problem.Denied)
	user.fails("INSERT INTO t VALUES (5, 'e')", problem.Denied)
	writer.fails("COMMIT", problem.Denied)
	root.stored("t", "1|a;2|b")
}

func TestPasswordsReachNoLogOrMessage(t *testing.T) {
	c := start(t, "SET enable_prepared_stmt_audit_log = true")
	for _, text := range []string{
		"CREATE USER u IDENTIFIED BY 'hunter1'", "CREATE USER u IDENTIFIED BY 'hunter2'", "SET PASSWORD FOR nobody = 'hunter3'",
		"ALTER USER u IDENTIFIED BY hunter4", "SET PASSWORD FOR u = PASSWORD('hunter5')",
	} {
		if statement, err := c.Prepare(text); err == nil {
			_, _ = c.tryWith(statement) // SHOW WARNINGS has any error.
		}
		if shown := c.do("SHOW WARNINGS") + c.log.String(); strings.Contains(shown, "hunter") {
			t.Errorf("%s: %s", text, shown)
		}
	}
	if !c.accounts.Check("u", "hunter5") {
		t.Error("the password was not set")
	}
}

func TestKillQueryInterruptsOnlyTheStatement(t *testing.T) {
	root := start(t)
	victim := root.as("root")
	ended := make(chan error)
	go func() {
		_, err := victim.try("SELECT sleep(60)")
		ended <- err
	}()
	for !strings.Contains(root.do("SHOW PROCESSLIST"), "sleep(60)") {
		runtime.Gosched()
	}
	root.do(fmt.Sprint("KILL QUERY ", victim.ID()))
	root.wantError("the killed query", <-ended, problem.Interrupted)
	victim.want("SELECT 1", "1")
}

func TestKillAndDropUserDisconnect(t *testing.T) {
	root := start(t, "CREATE USER u")
	disconnected := 0
	victim := root.engine.Open("u", func() { disconnected++ })
	root.as("u").do(fmt.Sprint("KILL ", victim.ID()))
	if root.do("DROP USER u"); disconnected != 2 {
		t.Errorf("disconnected %d times", disconnected)
	}
	victim.Close()
	root.fails(fmt.Sprint("KILL ", victim.ID()), codeUnknownSession)
}
