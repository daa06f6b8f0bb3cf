package streamload_test

import (
	"bufio"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/serve/server/servertest"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

var largeLoadMB = flag.Int("large-load-mb", 48, "the size of the load that streams in among tiny ones")

// rawLoad is a Stream Load whose every byte the test sends by itself.
type rawLoad struct {
	*net.TCPConn
	replies *bufio.Reader
}

func openLoad(t *testing.T, s *servertest.Server, headers ...string) rawLoad {
	t.Helper()
	conn, err := net.Dial("tcp", s.HTTPAddr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(testclient.Patience))
	r := rawLoad{conn.(*net.TCPConn), bufio.NewReader(conn)}
	r.send(t, "PUT /api/d/t/_stream_load HTTP/1.1\r\nHost: "+s.HTTPAddr+"\r\nAuthorization: Basic cm9vdDo=\r\n"+
		strings.Join(headers, "\r\n")+"\r\n\r\n")
	return r
}

func (r rawLoad) send(t *testing.T, text string) {
	t.Helper()
	if _, err := io.WriteString(r, text); err != nil {
		t.Fatal(err)
	}
}

func chunk(text string) string { return fmt.Sprintf("%x\r\n%s\r\n", len(text), text) }

// reply reads the next response. An interim one has its code as the Status.
func (r rawLoad) reply(t *testing.T) (reply testclient.LoadReply) {
	t.Helper()
	response, err := http.ReadResponse(r.replies, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return testclient.LoadReply{Status: response.Status}
	}
	if err := json.NewDecoder(response.Body).Decode(&reply); err != nil {
		t.Fatal(err)
	}
	return reply
}

func TestClientThatHangsOrLeavesStoresNothingAndDelaysNobody(t *testing.T) {
	s := start(t)
	for i, framing := range [][2]string{{"Content-Length: 1000", "100\ta\n"}, {"Transfer-Encoding: chunked", chunk("100\ta\n")}} {
		label := fmt.Sprint("label: hung", i)
		a := openLoad(t, s, framing[0], "group_commit: sync_mode", "Expect: 100-continue", label, "max_filter_ratio: 1")
		if interim := a.reply(t); interim.Status != "100 Continue" {
			t.Fatalf("got %+v", interim)
		}
		a.send(t, framing[1])
		mustLoad(t, s, "d.t", "1\tb", "group_commit: sync_mode")
		if err := a.CloseWrite(); err != nil {
			t.Fatal(err)
		}
		if reply := a.reply(t); reply.Status != "Fail" || !strings.Contains(reply.Message, "unavailable: the body ended early") {
			t.Errorf("got %+v", reply)
		}
		mustLoad(t, s, "d.t", "2\tagain", label)
	}
	expectRows(t, s, "SELECT k FROM d.t ORDER BY k", "1;1;2;2")
}

func TestStalledLoadFailsAtItsTimeout(t *testing.T) {
	t.Parallel()
	s := start(t)
	a := openLoad(t, s, "Content-Length: 1000", "timeout: 1")
	a.send(t, "1\ta\n")
	if reply := a.reply(t); reply.Status != "Fail" || !strings.Contains(reply.Message, "timeout of 1 seconds") {
		t.Errorf("got %+v", reply)
	}
	a.Close()
	expectRows(t, s, "SELECT count(*) FROM d.t", "0")
}

func TestFailureReachesAClientThatIsStillSending(t *testing.T) {
	s := start(t)
	body := strings.Repeat("not JSON\n", 2<<20)
	length := fmt.Sprint("Content-Length: ", len(body))
	for _, headers := range [][]string{{"format: xml"}, {asJSON}, {"format: xml", "Expect: 100-continue"}} {
		// This client reads nothing until it has sent more than the sockets can hold.
		deaf := openLoad(t, s, append(headers, length)...)
		deaf.send(t, body)
		if reply := deaf.reply(t); reply.Status != "Fail" {
			t.Errorf("%v: %+v", headers, reply)
		}
		// This one listens before it goes on.
		listening := openLoad(t, s, append(headers, length)...)
		listening.send(t, body[:100])
		if reply := listening.reply(t); reply.Status != "Fail" {
			t.Errorf("%v: %+v", headers, reply)
		}
		listening.Close()
	}
}

func TestQuotedFieldIsTheSameWhereverTheBodyIsCut(t *testing.T) {
	s := start(t)
	const body = "1,\"a\n\\\"b\"\r\n"
	for at := 1; at < len(body); at++ {
		a := openLoad(t, s, "Transfer-Encoding: chunked", commas, quotes, `escape: \`, "group_commit: async_mode")
		a.send(t, chunk(body[:at]))
		a.send(t, chunk(body[at:])+chunk(""))
		if reply := a.reply(t); reply.Status != "Success" || !reply.GroupCommit || reply.Warnings != nil {
			t.Errorf("cut at %d: %+v", at, reply)
		}
	}
	expectRows(t, s, "SELECT k, v, count(*) FROM d.t GROUP BY k, v", fmt.Sprintf("1,a\n\"b,%d", len(body)-1))
}

func liveHeapBytes() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

func TestLargeChunkedLoadAmongTinyOnesIsWholeOrNothingInBoundedMemory(t *testing.T) {
	s := start(t)
	s.Exec(t, "CREATE TABLE d.big (k INT NOT NULL, v STRING)")
	var megabyte strings.Builder
	for i := range 4096 {
		fmt.Fprintf(&megabyte, "%05d\t%0249d\n", i, i*i)
	}
	const steps = 8
	tiny, before := 0, liveHeapBytes()
	for _, last := range []string{"\\N\tbad", ""} {
		source, sink := io.Pipe()
		defer sink.Close()
		replies := make(chan testclient.LoadReply, 1)
		go func() {
			request, _ := http.NewRequestWithContext(t.Context(), http.MethodPut, s.URL("/api/d/big/_stream_load"), source)
			request.SetBasicAuth("root", "")
			request.Header.Set("group_commit", "async_mode")
			var reply testclient.LoadReply
			if response, err := http.DefaultClient.Do(request); err == nil {
				_ = json.NewDecoder(response.Body).Decode(&reply) // A reply without a status fails below.
				response.Body.Close()
			}
			replies <- reply
		}()
		for range steps {
			for range *largeLoadMB / steps {
				if _, err := io.WriteString(sink, megabyte.String()); err != nil {
					t.Fatal(err)
				}
			}
			mustLoad(t, s, "d.big", "-1\ttiny", "group_commit: sync_mode")
			tiny++
			s.Expect(t, "SELECT count(*) FROM d.big", fmt.Sprint(tiny))
			if now := liveHeapBytes(); now > before+32<<20 {
				t.Fatalf("the heap grew from %d to %d MB", before>>20, now>>20)
			}
		}
		_, _ = io.WriteString(sink, last) // The reply tells whether it arrived.
		sink.Close()
		reply := <-replies
		if last != "" && !strings.Contains(reply.Message, "too many filtered rows") ||
			last == "" && (reply.Status != "Success" || !strings.Contains(strings.Join(reply.Warnings, ""), "waited for its commit")) {
			t.Fatalf("got %+v", reply)
		}
	}
	s.Expect(t, "SELECT count(*) FROM d.big", fmt.Sprint(tiny+*largeLoadMB/steps*steps*4096))
}
