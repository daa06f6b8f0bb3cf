//go:build soak && linux

package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

// refusalTime is the longest that any refusal may take.
const refusalTime = 30 * time.Second

// untilClosed sends text to a port, and returns what comes back before the server hangs up.
func untilClosed(address, text string) string {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return err.Error()
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(refusalTime))
	go io.WriteString(conn, text) //nolint:errcheck // The server may hang up before the end.
	reply, err := io.ReadAll(conn)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return "still open"
	}
	return string(reply) + " (hung up)"
}

func TestInputPastALimitIsRefusedWithinTheMemoryBudget(t *testing.T) {
	request := func(text string) func(*Server) string {
		return func(s *Server) string {
			return untilClosed(s.HTTPAddr, "GET /api/health HTTP/1.1\r\nHost: localhost\r\n"+text)
		}
	}
	statement := func(text string) func(*Server) string {
		return func(s *Server) string {
			_, err := testclient.Rows(s.DB(t), text)
			return fmt.Sprint(err)
		}
	}
	load := func(body io.Reader, headers ...string) func(*Server) string {
		return func(s *Server) string {
			reply, err := s.TryLoad(t.Context(), "d.t", body, headers...)
			return fmt.Sprint(reply.Status, " ", reply.Message, " ", reply.FirstErrorMsg, " ", err)
		}
	}
	nested := func(open, middle, end string) string {
		return strings.Repeat(open, 100_000) + middle + strings.Repeat(end, 100_000)
	}
	encoder, err := zstd.NewWriter(nil)
	if err != nil {
		t.Fatal(err)
	}
	emptyLines := bytes.Repeat(encoder.EncodeAll(bytes.Repeat([]byte("\n"), 16*megabyte), nil), 1024)
	const crossJoin = "FROM d.many a, d.many b, d.many c"

	// A time limit also holds for the steps around the refusal, so it leaves those room on a busy machine.
	for _, c := range []struct {
		limit, setting string
		try            func(*Server) string
		want           string
	}{
		{"packet", "max_allowed_packet=1MB", statement("SELECT '" + strings.Repeat("x", 2*megabyte) + "'"), "1153"},
		{"tokens", "", statement("SELECT 1" + strings.Repeat(",1", 20*megabyte)), "Error 1"},
		{"query nesting", "", statement("SELECT " + nested("(", "1", ")")), "nest"},
		{"insert nesting", "", statement("INSERT INTO d.t VALUES (" + nested("(", "1", ")") + ", 'a')"), "nest"},
		{"query time", "query_timeout_seconds=5", statement("SELECT sum(a.k * b.k % (c.k + 1)) " + crossJoin), "time"},
		{"query memory", "", statement("SELECT length(group_concat(concat(a.k, repeat('x', 200), b.k))) " + crossJoin), "memory"},
		{"line", "", load(strings.NewReader(strings.Repeat("x", 300*megabyte))), "longer"},
		{"fields", "", load(strings.NewReader(strings.Repeat("\t", 60*megabyte))), "Fail"},
		{"JSON nesting", "", load(strings.NewReader(`{"k":1,"v":`+nested("[", "", "]")+"}"), "format: json"), "nest"},
		{"decompressed size", "", load(bytes.NewReader(emptyLines), "compress_type: zstd"), "expands"},
		{"header size", "", request("comment: " + strings.Repeat("x", 60*megabyte)), "431"},
		{"header time", "http_header_timeout_seconds=5", request("comment: never finished"), "hung up"},
		{"HTTP idle time", "http_idle_timeout_seconds=5", func(s *Server) string {
			// The server would close the first load's connection at about the moment when the next load takes it.
			s.HTTP.CloseIdleConnections()
			return request("\r\n")(s)
		}, "hung up"},
		{"idle time", "idle_timeout_seconds=5", func(s *Server) string {
			conn, err := s.DB(t).Conn(t.Context())
			if err != nil {
				return err.Error()
			}
			defer conn.Close()
			testclient.Eventually(t, "the idle session to end", func() bool { return len(s.Exec(t, "SHOW PROCESSLIST")) == 1 })
			return fmt.Sprint("refused: ", conn.PingContext(t.Context()) != nil)
		}, "refused: true"},
		{"HTTP connections", "http_max_connections=10", func(s *Server) string {
			defer testclient.Eventually(t, "a free slot", func() bool { return strings.Contains(request("Connection: close\r\n\r\n")(s), "200 OK") })
			for range 10 {
				conn, err := net.Dial("tcp", s.HTTPAddr)
				if err != nil {
					return err.Error()
				}
				defer conn.Close()
			}
			return request("\r\n")(s)
		}, "http_max_connections"},
		{"prepared statements", "", func(s *Server) string {
			pool := s.DB(t)
			for range 100_000 {
				if _, err := pool.Prepare("INSERT INTO d.t VALUES (?, ?)"); err != nil {
					return err.Error()
				}
			}
			return "no refusal"
		}, "prepared statements"},
		{"connections", "max_connections=10", func(s *Server) string {
			defer testclient.Eventually(t, "the slots to be free", func() bool {
				sessions, _ := s.Try("SHOW PROCESSLIST")
				return len(sessions) == 1
			})
			pool := s.Open()
			defer pool.Close()
			for range 11 {
				conn, err := pool.Conn(t.Context())
				if err != nil {
					return err.Error()
				}
				defer conn.Close()
			}
			return "no refusal"
		}, "1040"},
	} {
		t.Run(c.limit, func(t *testing.T) {
			s := startWithTable(t, "", strings.Fields(c.setting)...)
			s.Exec(t, "CREATE TABLE d.many (k BIGINT)")
			s.Load(t, "d.many", strings.Repeat("1\n2\n3\n", 3000))
			started := time.Now()
			refusal := c.try(s)
			took := time.Since(started).Round(time.Millisecond)
			if t.Logf("in %v: %.300s", took, refusal); took > refusalTime {
				t.Errorf("the refusal took over %v", refusalTime)
			}
			expectText(t, refusal, c.want)
			expectPeakWithinBudget(t, s)
			mustLoad(t, s, "1\ta")
			expectStored(t, s, "1,a")
		})
	}
}
