//go:build clients

package clients

import (
	"os/exec"
	"testing"
)

func TestJDBC(t *testing.T) {
	classes := t.TempDir()
	if output, err := exec.CommandContext(t.Context(), "javac", "-encoding", "UTF-8", "-d", classes, "programs/Jdbc.java").CombinedOutput(); err != nil {
		t.Fatalf("javac: %v\n%s", err, output)
	}
	for _, c := range []struct{ name, driver, options string }{
		{"MySQL, server-side prepared", "mysql", "useServerPrepStmts=true&cachePrepStmts=true"},
		{"MySQL, server-side prepared and rewritten", "mysql", "useServerPrepStmts=true&cachePrepStmts=true&rewriteBatchedStatements=true&useLocalSessionState=true"},
		{"MySQL, rewritten text", "mysql", "rewriteBatchedStatements=true"},
		{"MariaDB, server-side prepared", "mariadb", "useServerPrepStmts=true"},
		{"MariaDB, text", "mariadb", "useServerPrepStmts=false"},
	} {
		t.Run(c.name, func(t *testing.T) {
			withProgram(t, "java", "-XX:TieredStopAtLevel=1", "-cp", classes+":"+installed("jars/*"), "Jdbc", c.driver, c.options)
		})
	}
}

func TestPyMySQL(t *testing.T) {
	withProgram(t, installed("python/bin/python"), "programs/with_pymysql.py")
}

func TestPydoris(t *testing.T) {
	withProgram(t, installed("python/bin/python"), "programs/with_pydoris.py")
}

func TestNodeMySQL2(t *testing.T) {
	withProgram(t, "node", "programs/mysql2.js")
}
