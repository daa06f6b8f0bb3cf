package bench

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
)

// spareConnections is room for the benchmark's own statements, and for clients that are still leaving.
const spareConnections = 100

// launchMariaDB starts MariaDB with an fsync for each commit, no binary log, and room for all the rows and
// redo of a run, so that nothing but the commit itself holds it back.
func (t *target) launchMariaDB(ctx context.Context, clients, fileMB int) error {
	t.dialect = dialect{
		namespace: "DATABASE", dateTime: "DATETIME", drop: "DROP DATABASE %s",
		analyze: "ANALYZE TABLE %s",
		size:    "SELECT data_length + index_length FROM information_schema.tables WHERE concat(table_schema, '.', table_name) = '%s'",
	}
	server, err := findProgram("mariadbd", "/usr/sbin", "mariadb-server")
	if err != nil {
		return err
	}
	owner, err := handOver(t.dir, "mysql")
	if err != nil {
		return err
	}
	// A table's own file grows in small synced steps, during which all its writers spin. One roomy file for
	// all tables spares MariaDB that.
	fileSize := strconv.Itoa(fileMB) + "M"
	common := []string{
		"--no-defaults", "--datadir=" + t.dataDir, "--skip-name-resolve",
		"--innodb-file-per-table=0", "--innodb-data-file-path=ibdata1:" + fileSize + ":autoextend",
	}
	setup := append(common, "--auth-root-authentication-method=normal", "--skip-test-db")
	if err := runProgram(ctx, t.dir, owner, "mariadb-install-db", setup...); err != nil {
		return err
	}
	host, port, _ := net.SplitHostPort(t.addr)
	t.process, err = startProcess(t.dir, owner, server, append(common,
		"--bind-address="+host, "--port="+port, "--socket="+filepath.Join(t.dir, "socket"),
		"--innodb-flush-log-at-trx-commit=1", "--skip-log-bin",
		"--innodb-buffer-pool-size=2G", "--innodb-log-file-size="+fileSize, "--innodb-log-buffer-size=64M",
		"--max-connections="+strconv.Itoa(clients+spareConnections), "--max-allowed-packet=64M",
		"--table-open-cache=16384", "--max-prepared-stmt-count=1000000", "--local-infile=1")...)
	return err
}

// launchPostgres starts PostgreSQL on the same terms as MariaDB.
func (t *target) launchPostgres(ctx context.Context, clients int) error {
	t.dialect = dialect{
		namespace: "SCHEMA", dateTime: "TIMESTAMP", drop: "DROP SCHEMA %s CASCADE", tidy: "CHECKPOINT",
		analyze: "VACUUM ANALYZE %s", size: "SELECT pg_total_relation_size('%s')",
	}
	initdb, err := findProgram("initdb", "/usr/lib/postgresql/*/bin", "postgresql")
	if err != nil {
		return err
	}
	owner, err := handOver(t.dir, "postgres")
	if err != nil {
		return err
	}
	if err := runProgram(ctx, t.dir, owner, initdb, "-D", t.dataDir, "-U", t.user, "--auth=trust", "--locale=C", "--encoding=UTF8"); err != nil {
		return err
	}
	host, port, _ := net.SplitHostPort(t.addr)
	t.process, err = startProcess(t.dir, owner, filepath.Join(filepath.Dir(initdb), "postgres"),
		"-D", t.dataDir, "-h", host, "-p", port, "--unix_socket_directories=",
		"--fsync=on", "--synchronous_commit=on", "--wal_level=minimal", "--max_wal_senders=0",
		"--shared_buffers=2GB", "--wal_buffers=64MB", "--min_wal_size=2GB", "--max_wal_size=8GB",
		"--checkpoint_timeout=30min", "--work_mem=64MB", "--max_connections="+strconv.Itoa(clients+spareConnections))
	if err == nil {
		t.process.stopSignal = os.Interrupt // on SIGTERM it would wait for its clients
	}
	return err
}

// findProgram looks on the PATH, and then where Debian puts the program.
func findProgram(name, debianDir, debianPackage string) (string, error) {
	if path, err := exec.LookPath(name); err == nil {
		return path, nil
	}
	if paths, _ := filepath.Glob(filepath.Join(debianDir, name)); len(paths) > 0 {
		return paths[len(paths)-1], nil
	}
	return "", fmt.Errorf("%s is not installed; on Debian, run: apt-get install %s", name, debianPackage)
}
