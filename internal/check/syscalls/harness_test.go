//go:build strace

package syscalls

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/carpooldb/carpool/internal/check/e2e"
)

func TestMain(m *testing.M) { e2e.Main(m) }

// oneHour keeps a group open, so that nothing but the request under test commits it.
const oneHour = ` PROPERTIES ("group_commit_interval_ms" = "3600000")`

var markers atomic.Int64

// newMarker returns a word that no other holds. It can serve as a value, a name or a label.
func newMarker() string { return fmt.Sprintf("mark%06d", markers.Add(1)) }

func realTempDir(t *testing.T) string {
	t.Helper()
	dir, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	return dir
}

func readTrace(t *testing.T, path, root string) *History {
	t.Helper()
	trace, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer trace.Close()
	h, err := Read(trace, root)
	if err != nil {
		t.Fatal(err)
	}
	return h
}

// promise is what the reply to one request vouches for.
type promise struct {
	// name describes the request, and marker is a word in it.
	name, marker string
	record       Record
	// withRowset is set if the record must name a rowset.
	withRowset bool
}

// tracedServer is a server under strace, and the promises that its replies have made.
type tracedServer struct {
	*e2e.Server
	root, trace string

	mutex    sync.Mutex
	promises []promise
}

// startTraced has the server make its own data directory. A record must lie within shownBytes of its write's start.
func startTraced(t *testing.T, shownBytes int, settings ...string) *tracedServer {
	t.Helper()
	root := realTempDir(t)
	trace := filepath.Join(t.TempDir(), "trace")
	s := &tracedServer{Server: e2e.New(t, settings...), root: root, trace: trace}
	s.DataDir = filepath.Join(root, "new", "data")
	s.Wrapper = Command(trace, shownBytes)
	s.Restart(t)
	return s
}

func (s *tracedServer) promised(p promise) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.promises = append(s.promises, p)
}

// change runs a statement, whose reply vouches for a record.
func (s *tracedServer) change(t *testing.T, statement string, record Record) {
	t.Helper()
	marker := newMarker()
	s.Exec(t, marked(marker, statement))
	s.promised(promise{name: statement, marker: marker, record: record})
}

func marked(marker, statement string) string { return "/* " + marker + " */ " + statement }

// stopAndJudge checks every promise, and the rules that hold for background work too.
func (s *tracedServer) stopAndJudge(t *testing.T) *History {
	t.Helper()
	s.Stop(t)
	h := readTrace(t, s.trace, s.root)
	rowsets, err := h.MentionedWhenSynced(inCommitLog, rowsetMention)
	if err != nil {
		t.Errorf("a commit names a rowset that is not durable:\n%v", err)
	}
	if err := h.RenamedWhenSynced(); err != nil {
		t.Error(err)
	}
	firstReply := Exit
	for _, p := range s.promises {
		exchange, err := h.Exchange(p.marker)
		if err != nil {
			t.Fatalf("%s: %v", p.name, err)
		}
		firstReply = min(firstReply, exchange.Reply)
		written, err := h.Stored(exchange, p.record)
		if err != nil {
			t.Errorf("%s: %v", p.name, err)
		} else if p.withRowset && !slices.ContainsFunc(rowsets, func(rowset string) bool { return strings.Contains(written, rowset) }) {
			t.Errorf("%s: its commit names no rowset that the trace has", p.name)
		}
	}
	if err := h.Unsynced(firstReply, s.isGroundwork); err != nil {
		t.Errorf("at the first reply:\n%v", err)
	}
	t.Logf("checked %d replies and %d rowsets", len(s.promises), len(rowsets))
	return h
}

// isGroundwork accepts what a start lays down, such as the list of WAL directories. It leaves out what may be lost,
// and the files that are written in the background, whose records are checked one by one.
func (s *tracedServer) isGroundwork(path string) bool {
	inside := strings.TrimPrefix(path, s.DataDir+"/")
	for _, part := range []string{"LOCK", "scratch", "spool", "rowsets/", ".log", "checkpoint-"} {
		if strings.Contains(inside, part) {
			return false
		}
	}
	return true
}

func isSegmentIn(dir, path string) bool {
	return strings.HasSuffix(filepath.Dir(path), dir) && filepath.Ext(path) == ".log"
}

func inCommitLog(path string) bool { return isSegmentIn("/meta/log", path) }

func inWAL(path string) bool { return isSegmentIn("/wal", path) }

// rowsetMention is a rowset's name after its length, as the commit log has it.
func rowsetMention(path string) string {
	name, isRowset := strings.CutSuffix(filepath.Base(path), ".parquet")
	if !isRowset {
		return ""
	}
	return string(binary.AppendUvarint(nil, uint64(len(name)))) + name
}

// holding is the record that has a marker in it.
func holding(marker string, in func(path string) bool) Record {
	return Record{In: in, Is: func(data string) bool { return strings.Contains(data, marker) }}
}

// These are kinds of commit log entry, for the requests that store no marker. The numbers are stored, so they stay.
const (
	accountsSet     = 4
	databaseCreated = 5
	databaseDropped = 6
	tableCreated    = 7
	tableAltered    = 8
	tableTruncated  = 9
	tableDropped    = 10
	decided         = 12
	deleted         = 19
	clockTrusted    = 21
)

// entry is the record that has a commit log entry of a kind. It suits a kind that only the request under test writes.
func entry(kind uint64) Record {
	return Record{In: inCommitLog, Is: func(data string) bool { return slices.Contains(entryKinds([]byte(data)), kind) }}
}

// entryKinds reads a batch of records, as docs/data-directory.md lays them out.
func entryKinds(batch []byte) (kinds []uint64) {
	const headerBytes, lengthOffset, fieldsToKind = 24, 4, 4
	for len(batch) > headerBytes {
		length := int(binary.LittleEndian.Uint32(batch[lengthOffset:]))
		batch = batch[headerBytes:]
		payload := batch[:min(length, len(batch))]
		batch = batch[len(payload):]
		var field uint64
		for range fieldsToKind {
			var size int
			field, size = binary.Uvarint(payload)
			payload = payload[max(size, 0):]
		}
		kinds = append(kinds, field)
	}
	return kinds
}
