package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

func TestAFrontendAndItsBackendsActAsOneServer(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 1, 2, "", "shared_dir="+t.TempDir())
	front := c.frontends[0]
	c.backends[0].Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (k INT NOT NULL, v VARCHAR(20)) PROPERTIES ("+oneHour+")")
	owner, other := c.owner(t, front, "d.t"), c.backends[0]
	if other == owner {
		other = c.backends[1]
	}
	stateAt := func(m *member, label string) string {
		_, reply := m.Do(t, http.MethodGet, "/api/d/get_load_state?label="+label, "")
		return reply
	}

	t.Run("every node takes every mode, in order", func(t *testing.T) {
		var want []string
		for i, m := range c.all {
			for _, mode := range modes {
				m.Exec(t, "SET group_commit = "+mode, fmt.Sprintf("INSERT INTO d.t VALUES (0, 'insert %d')", i))
				mustLoad(t, m.Server, "0\t"+mode, "group_commit: "+mode)
				want = append(want, fmt.Sprintf("insert %d", i), mode)
			}
		}
		other.Exec(t, "ADMIN FLUSH")
		for _, m := range c.all {
			m.Expect(t, "SELECT v FROM d.t", strings.Join(want, ";"))
		}
		other.Expect(t, "SELECT table_rows FROM information_schema.tables WHERE table_name = 't'", "18")
		other.Exec(t, "TRUNCATE TABLE d.t")
	})

	t.Run("every node reads the past and the feed", func(t *testing.T) {
		other.Exec(t, "CREATE TABLE d.past (k INT)", "INSERT INTO d.past VALUES (1)", "ALTER TABLE d.past RENAME COLUMN k j", "TRUNCATE TABLE d.past")
		for _, m := range c.all {
			m.Expect(t, "SELECT k FROM d.past FOR VERSION AS OF 1", "1")
			_, reply := m.Do(t, http.MethodGet, "/api/d/past/_changes?since=0", "")
			expectText(t, reply, `"row":{"k":1}`, `"was":"k"`, `{"version":3,"op":"truncate"}`, `{"version":3,"op":"end"}`)
		}
		other.Exec(t, "DROP TABLE d.past")
	})

	t.Run("a definition or a grant holds everywhere at once", func(t *testing.T) {
		for i := range 6 {
			changer, user := c.all[i%3], c.all[(i+1)%3]
			name := fmt.Sprint("n", i)
			changer.Exec(t, "CREATE USER "+name, "GRANT LOAD_PRIV ON d.* TO "+name, "CREATE TABLE d."+name+" (k INT)", "ALTER TABLE d."+name+" ADD COLUMN v INT")
			user.As(name, "").Exec(t, "INSERT INTO d."+name+" VALUES (1, 2)")
			changer.Exec(t, "REVOKE LOAD_PRIV ON d.* FROM "+name)
			_, err := user.As(name, "").Try("INSERT INTO d." + name + " VALUES (1, 2)")
			expectText(t, err, "1142")
			_, err = user.As(name, "").Try("ALTER SYSTEM DECOMMISSION BACKEND '1'")
			expectText(t, err, "1142")
			changer.Exec(t, "DROP TABLE d."+name)
			_, err = user.Try("SELECT * FROM d." + name)
			expectText(t, err, "1146")
		}
		_, err := other.Try("CREATE DATABASE d")
		expectText(t, err, "1007")
	})

	t.Run("a dropped user's connection elsewhere gains nothing from a namesake", func(t *testing.T) {
		create := []string{"CREATE USER loader", "GRANT SELECT_PRIV, LOAD_PRIV ON d.* TO loader"}
		front.Exec(t, create...)
		conn, err := other.As("loader", "").DB(t).Conn(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		front.Exec(t, append([]string{"DROP USER loader"}, create...)...)
		for _, statement := range []string{"INSERT INTO d.t VALUES (1, 'a')", "SELECT * FROM d.t", "SHOW TABLES FROM d", "SET PASSWORD = PASSWORD('mine')"} {
			_, err = conn.ExecContext(t.Context(), statement)
			expectText(t, err, "1142")
		}
		if sessions := other.As("loader", "").Exec(t, "SELECT count(*) FROM d.t", "SHOW PROCESSLIST"); len(sessions) != 1 {
			t.Errorf("the new user sees the sessions %v", sessions)
		}
	})

	t.Run("a frontend redirects to the owner", func(t *testing.T) {
		client := front.WithTLS(nil)
		var location string
		client.HTTP.CheckRedirect = func(next *http.Request, _ []*http.Request) error {
			location = next.URL.String()
			return http.ErrUseLastResponse
		}
		status, _ := client.Do(t, http.MethodPut, "/api/d/t/_stream_load", "1\ta", "Expect: 100-continue")
		if want := "http://root:@" + owner.HTTPAddr + "/api/d/t/_stream_load"; status != http.StatusTemporaryRedirect || location != want {
			t.Errorf("got %d to %q, want 307 to %q", status, location, want)
		}
		_, listed := other.Do(t, http.MethodGet, "/api/backends", "")
		for _, m := range c.backends {
			expectText(t, listed, `"http_port":`+strings.TrimPrefix(m.HTTPAddr, "127.0.0.1:"))
		}
	})

	t.Run("labels are known everywhere", func(t *testing.T) {
		mustLoad(t, other.Server, "1\tlogged", "group_commit: async_mode", "label: mine")
		group := mustLoad(t, other.Server, "2\tlogged", "group_commit: async_mode").Label
		front.Load(t, "d.t", "not a number\tx", "label: bad", "strict_mode: true")
		for _, m := range c.all {
			expectText(t, stateAt(m, "mine")+stateAt(m, "none"), "PREPARE", "UNKNOWN")
			expectText(t, stateAt(m, group), "PREPARE")
			expectText(t, stateAt(m, "bad"), "ABORTED")
			expectText(t, m.Load(t, "d.t", "1\tagain", "label: mine"), "Label Already Exists FINISHED")
			expectText(t, m.Query(t, "SHOW TRANSACTION FROM d WHERE LABEL LIKE 'mi%'"), "mine", "PREPARE")
		}
		mustLoad(t, other.Server, "3\tdecided", "two_phase_commit: true", "label: two")
		_, reply := other.Do(t, http.MethodPut, "/api/d/_stream_load_2pc", "", "label: two", "txn_operation: commit")
		expectText(t, reply, "Success")
		expectText(t, stateAt(other, group), "VISIBLE")
		front.Expect(t, "SELECT * FROM d.t", "1,logged;2,logged;3,decided")
	})

	t.Run("a load too large for memory is forwarded as a rowset", func(t *testing.T) {
		front.Exec(t, "CREATE TABLE d.large (k INT, v STRING)")
		body := strings.Repeat("1\t"+strings.Repeat("x", 10_000)+"\n", 2000)
		for _, m := range c.backends {
			expectText(t, m.Load(t, "d.large", body, "group_commit: async_mode"), "Success", "load_too_large")
		}
		front.Expect(t, "SELECT count(*) FROM d.large", "4000")
	})

	t.Run("only a DUPLICATE table spreads", func(t *testing.T) {
		const spread = ` PROPERTIES ("group_commit_backends" = "2")`
		_, err := front.Try("CREATE TABLE d.keyed (k INT, v INT) UNIQUE KEY (k)" + spread)
		expectText(t, err, "only in a DUPLICATE KEY table")
		front.Exec(t, "CREATE TABLE d.wide (k INT)"+spread)
		if listed := front.Query(t, "SHOW BACKENDS"); strings.Count(listed, "d.wide") != 2 {
			t.Errorf("the backends are %s", listed)
		}
	})

	t.Run("an acknowledged load is never unknown while its backend is down", func(t *testing.T) {
		mustLoad(t, owner.Server, "4\tstranded", "group_commit: async_mode", "label: stranded")
		owner.Kill(t)
		expectText(t, stateAt(other, "stranded"), "unavailable")
		owner.Restart(t)
		other.Exec(t, "ADMIN FLUSH")
		expectText(t, stateAt(other, "stranded"), "VISIBLE")
	})

	t.Run("async loads go on without the frontend", func(t *testing.T) {
		owner := c.owner(t, front, "d.t")
		mustLoad(t, other.Server, "5\tlinked", "group_commit: async_mode")
		front.Kill(t)
		mustLoad(t, owner.Server, "6\talone", "group_commit: async_mode")
		mustLoad(t, other.Server, "7\talone", "group_commit: async_mode")
		front.Restart(t)
	})

	t.Run("decommissioning drains the WAL", func(t *testing.T) {
		_, err := front.Try("ALTER SYSTEM DROP BACKEND '" + owner.address + "'")
		expectText(t, err, "is alive")
		other.Exec(t, "ALTER SYSTEM DECOMMISSION BACKEND '"+owner.address+"'")
		testclient.Eventually(t, "it to leave", func() bool { return len(front.Exec(t, "SHOW BACKENDS")) == 1 })
		owner.Kill(t)
		front.Exec(t, "INSERT INTO d.t VALUES (8, 'moved')")
		front.Expect(t, "SELECT k FROM d.t", "1;2;3;4;5;6;7;8")
		last := front.Exec(t, "SHOW BACKENDS")[0]
		_, err = front.Try("ALTER SYSTEM DECOMMISSION BACKEND '" + last[backendID] + "'")
		if expectText(t, err, "no other backend"); last[backendDraining] != "" {
			t.Errorf("the last backend is %v", last)
		}
	})

	t.Run("a node that does not fit is refused", func(t *testing.T) {
		settings := owner.Settings
		for setting, want := range map[string]string{
			"cluster_token=not the cluster's token": "different cluster tokens",
			"shared_dir=" + t.TempDir():             "shared storage is not the leader's",
			"role=frontend":                         "holds the data of a backend",
		} {
			owner.Settings = append(slices.Clone(settings), setting)
			if owner.Launch(t); owner.Await(t) == nil {
				t.Errorf("it started with %s", setting)
			}
			expectText(t, owner.Log, want)
		}
	})

	other.Stop(t)
	front.Stop(t)
}

func TestABackendThatIsStartedElsewhereSaysSoAndExits(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 1, 1, "", "shared_dir="+t.TempDir(), "shutdown_timeout_seconds=3600")
	first := c.backends[0]
	first.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (k INT NOT NULL, v VARCHAR(20)) PROPERTIES ("+oneHour+")")
	mustLoad(t, first.Server, "1\tlogged", "group_commit: async_mode")

	// As when a machine is cloned from its image.
	clone := New(t, append(slices.Clone(first.Settings), "cluster_addr=127.0.0.1:0", "mysql_addr=127.0.0.1:0", "http_addr=127.0.0.1:0")...)
	identity, err := os.ReadFile(filepath.Join(first.DataDir, "node.json"))
	if err == nil {
		err = os.WriteFile(filepath.Join(clone.DataDir, "node.json"), identity, 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	clone.Restart(t)
	clone.Kill(t)

	// It learns of the clone at its next commit.
	if _, err := first.Try("INSERT INTO d.t VALUES (2, 'fenced')"); err == nil {
		t.Error("a backend that was replaced has committed a load")
	}
	if exit, ok := errors.AsType[*exec.ExitError](first.wait(t)); !ok || exit.ExitCode() != 1 {
		t.Errorf("it ended with %v, want status 1", exit)
	}
	first.Log.Await(t, "ERROR", "code=5001", "has been started elsewhere")
	first.Log.Await(t, "carpool: the node failed:", "has been started elsewhere")
	first.Log.Await(t, "Acknowledged loads stay on disk")

	first.Restart(t)
	expectStored(t, first.Server, "1,logged")
}

func TestNodesTalkAndRedirectUnderTLS(t *testing.T) {
	t.Parallel()
	// Only its certificate for 127.0.0.1 is wanted.
	lender := httptest.NewTLSServer(nil)
	lender.Close()
	key, err := x509.MarshalPKCS8PrivateKey(lender.TLS.Certificates[0].PrivateKey)
	both := filepath.Join(t.TempDir(), "node.pem")
	if err == nil {
		err = os.WriteFile(both, append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: lender.Certificate().Raw}),
			pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	c := startCluster(t, 1, 1, "", "shared_dir="+t.TempDir(), "tls_cert_file="+both, "tls_key_file="+both, "cluster_tls_ca_file="+both)
	secure := &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "127.0.0.1"}
	secure.RootCAs.AddCert(lender.Certificate())
	front := c.frontends[0].WithTLS(secure)
	front.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (k INT)", "INSERT INTO d.t VALUES (1)")
	expectText(t, front.Load(t, "d.t", "2"), "Success")
	front.Expect(t, "SELECT k FROM d.t", "1;2")

	plain := New(t, append(slices.Clone(c.backends[0].Settings), "cluster_tls_ca_file=")...)
	c.backends[0].Stop(t)
	plain.Launch(t)
	plain.Log.Await(t, "out of reach", "TLS")
}
