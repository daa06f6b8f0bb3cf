package server_test

import (
	"bufio"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/serve/server/servertest"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func startWithTable(t *testing.T, settings ...string) *servertest.Server {
	t.Helper()
	s := servertest.Start(t, settings...)
	s.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (k INT)")
	return s
}

func dial(t *testing.T, addr string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(testclient.Patience)))
	return conn
}

func TestThePasswordSettingIsStoredAndOutranksTheStoredOne(t *testing.T) {
	dataDir := "data_dir=" + t.TempDir()
	for _, c := range []struct{ setting, right, wrong string }{{"one", "one", ""}, {"", "one", ""}, {"two", "two", "one"}} {
		s := servertest.Start(t, dataDir, "root_password="+c.setting)
		s.As("root", c.right).Expect(t, "SELECT 1", "1")
		if _, err := s.As("root", c.wrong).Try("SELECT 1"); testclient.ErrorCode(err) != 1045 {
			t.Errorf("%+v: the wrong password got %v", c, err)
		}
		s.Stop(t)
	}
}

func TestBothPortsSpeakTLS(t *testing.T) {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	must(t, err)
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	both := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	file := filepath.Join(t.TempDir(), "server.pem")
	must(t, os.WriteFile(file, both, 0o600))
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(both)

	s := servertest.Start(t, "tls_cert_file="+file, "tls_key_file="+file, "root_password=secret")
	secure := s.WithTLS(&tls.Config{RootCAs: roots, ServerName: "127.0.0.1"})
	secure.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (k INT)")
	if reply := secure.Load(t, "d.t", "1"); reply.Status != "Success" {
		t.Errorf("over TLS: %+v", reply)
	}
	if reply, err := s.TryLoad(t.Context(), "d.t", strings.NewReader("2")); err == nil {
		t.Errorf("plain HTTP was served: %+v", reply)
	}
	secure.Expect(t, "SELECT * FROM d.t", "1")
}

func TestConnectionsPastTheLimitAreToldWhy(t *testing.T) {
	s := startWithTable(t, "http_max_connections=1")
	holder := dial(t, s.HTTPAddr)
	if reply := s.Load(t, "d.t", "1"); reply.Status != "Fail" || !strings.Contains(reply.Message, "unavailable") {
		t.Errorf("a load past the limit: %+v", reply)
	}
	if status, reply := s.Do(t, "GET", "/api/health", ""); status != http.StatusServiceUnavailable || !strings.Contains(reply, "http_max_connections") {
		t.Errorf("a request past the limit: %d %s", status, reply)
	}
	holder.Close()
	testclient.Eventually(t, "the slot to be free", func() bool { return s.Load(t, "d.t", "2").Status == "Success" })
	s.Expect(t, "SELECT * FROM d.t", "2")
}

func TestAnOversizedHeaderIsRefused(t *testing.T) {
	s := servertest.Start(t, "http_max_header_bytes=1KB")
	if status, _ := s.Do(t, "GET", "/api/health", "", "comment: "+strings.Repeat("x", 8<<10)); status != http.StatusRequestHeaderFieldsTooLarge {
		t.Errorf("got HTTP %d", status)
	}
}

func TestStalledRequestsAreDroppedWhileALoadStaysOpen(t *testing.T) {
	s := startWithTable(t, "http_header_timeout_seconds=1", "http_idle_timeout_seconds=1")
	send := func(text string) net.Conn {
		conn := dial(t, s.HTTPAddr)
		_, err := io.WriteString(conn, text)
		must(t, err)
		return conn
	}
	head := fmt.Sprintf(" HTTP/1.1\r\nHost: %s\r\nAuthorization: Basic cm9vdDo=\r\nContent-Length: 4\r\n\r\n", s.HTTPAddr)
	load := send("PUT /api/d/t/_stream_load" + head + "1\n")
	for _, stalled := range []net.Conn{send("GET /api/hea"), send("GET /api/health" + head), send("GET /api/health" + head + "idle")} {
		_, err := io.ReadAll(stalled)
		must(t, err)
	}

	_, err := io.WriteString(load, "2\n")
	must(t, err)
	reply, err := http.ReadResponse(bufio.NewReader(load), nil)
	must(t, err)
	reply.Body.Close()
	s.Expect(t, "SELECT * FROM d.t ORDER BY k", "1;2")
}

func TestAPageFromAnotherSiteCannotWrite(t *testing.T) {
	s := startWithTable(t)
	for _, path := range []string{"/api/query/default_cluster/d", "/api/update_config?log_level=error"} {
		if status, _ := s.Do(t, "POST", path, `{"stmt": "DROP TABLE t"}`, "Sec-Fetch-Site: cross-site"); status != http.StatusForbidden {
			t.Errorf("%s: got HTTP %d", path, status)
		}
	}
	s.Expect(t, "SELECT count(*) FROM d.t", "0")
}

func TestTheTimeZoneSettingAppliesToBothPorts(t *testing.T) {
	s := servertest.Start(t, "time_zone=Asia/Shanghai")
	s.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (at DATETIME)", "INSERT INTO d.t VALUES ('2024-01-01T00:00:00Z')")
	s.Load(t, "d.t", "2024-01-01T00:00:00Z")
	s.Expect(t, "SELECT * FROM d.t", "2024-01-01 08:00:00;2024-01-01 08:00:00")
}
