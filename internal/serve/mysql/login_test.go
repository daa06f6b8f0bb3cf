package mysql

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	protocol "github.com/go-mysql-org/go-mysql/mysql"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

func TestOnlyTheRightPasswordLogsIn(t *testing.T) {
	f := startServer(t, Config{})
	f.Exec(t, "CREATE USER ann IDENTIFIED BY 'secret'")
	f.As("ann", "secret").Expect(t, "SELECT 1", "1")
	for _, login := range [][2]string{{"ann", "wrong"}, {"ann", ""}, {"root", "any"}, {"nobody", ""}, {"nobody", "secret"}} {
		if _, err := f.As(login[0], login[1]).Try("SELECT 1"); testclient.ErrorCode(err) != 1045 {
			t.Errorf("%q: got %v, want error 1045", login, err)
		}
	}
}

func TestAClientWithAnotherPluginIsSwitched(t *testing.T) {
	f := startServer(t, Config{})
	f.Exec(t, "CREATE USER ann IDENTIFIED BY 'secret'")
	w := f.dial(t)
	w.send(loginPacket("ann", "", protocol.AUTH_CACHING_SHA2_PASSWORD))
	request := fields{rest: w.read()[1:]}
	if plugin := request.terminated(); plugin != protocol.AUTH_NATIVE_PASSWORD {
		t.Fatalf("switched to %q", plugin)
	}
	w.send(protocol.CalcNativePassword(request.bytes(saltBytes), []byte("secret")))
	w.expect("OK")
}

func TestLoginNeedsAKnownDatabaseOrMySQLsOwn(t *testing.T) {
	f := startServer(t, Config{})
	for database, want := range map[string]string{"d": "OK", "mysql": "OK", "": "OK", "other": "ERROR 1049"} {
		w := f.dial(t)
		w.send(loginPacket("root", database, ""))
		w.expect(want)
	}
}

func TestKillTakesTheIDInTheGreeting(t *testing.T) {
	f := startServer(t, Config{})
	w := f.login(t)
	greeting := fields{rest: w.greeting}
	greeting.terminated()
	f.Exec(t, fmt.Sprint("KILL ", greeting.integer(4)))
	w.expect("closed")
}

func TestStrangersAreTurnedAway(t *testing.T) {
	f := startServer(t, Config{})
	for _, sent := range [][]byte{[]byte("GET "), frames("short"), frames(strings.Repeat("\xff", tlsRequestBytes))} {
		w := f.dial(t)
		must(w.socket.Write(sent))
		w.expect("ERROR 1043").expect("closed")
	}
}

func TestASilentClientLosesItsPlace(t *testing.T) {
	startServer(t, Config{LoginTimeout: 200 * time.Millisecond}).dial(t).expect("closed")
}

func TestTLSCarriesLoginAndLongStatements(t *testing.T) {
	// A test web server is the shortest way to a certificate for the loopback address.
	web := httptest.NewTLSServer(nil)
	web.Close()
	roots := x509.NewCertPool()
	roots.AddCert(web.Certificate())
	f := startServer(t, Config{TLS: &tls.Config{Certificates: web.TLS.Certificates}})
	secure := f.WithTLS(&tls.Config{RootCAs: roots, ServerName: "127.0.0.1"})
	secure.Exec(t, "INSERT INTO d.t VALUES (1, '"+strings.Repeat("x", 100_000)+"')")
	secure.Expect(t, "SELECT length(v) FROM d.t", "100000")
	f.Expect(t, "SELECT k FROM d.t", "1")
}

func TestTextInAnotherLoginCharsetIsNeverMisreadSilently(t *testing.T) {
	f := startServer(t, Config{})
	login := func(collation byte) *wire {
		w, packet := f.dial(t), loginPacket("root", "d", "")
		packet[8] = collation
		w.send(packet)
		return w.expect("OK")
	}
	const latin1, gbk, utf8mb4 = 8, 28, 255
	// These bytes are one character in GBK, another in UTF-8, and two in Latin-1.
	const ambiguous = "\xc3\xa9"
	w := login(gbk)
	w.query("INSERT INTO t VALUES (1, 'plain')").expect("OK", "warnings=0")
	w.query("INSERT INTO t VALUES (0, '"+ambiguous+"')").expect("ERROR 1235", "utf8mb4")
	w.command(protocol.COM_STMT_PREPARE, "INSERT INTO t VALUES (?, '"+ambiguous+"')").expect("ERROR 1235")
	w.execute(w.prepare(insertTwo), bound(0, tinyAndText, "\x00\x02"+ambiguous)).expect("ERROR 1235")
	w.query("SET NAMES utf8mb4").expect("OK")
	w.query("INSERT INTO t VALUES (2, '"+ambiguous+"')").expect("OK", "warnings=0")
	login(latin1).query("INSERT INTO t VALUES (3, '"+ambiguous+"')").expect("OK", "warnings=1")
	login(utf8mb4).query("INSERT INTO t VALUES (4, '"+ambiguous+"')").expect("OK", "warnings=0")
	f.Expect(t, selectStored, "1,plain;2,é;3,é;4,é")
}
