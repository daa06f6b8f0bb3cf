//go:build strace

package syscalls

import (
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
)

var modes = []string{"off_mode", "sync_mode", "async_mode"}

type size struct {
	name           string
	rows, rowBytes int
}

var (
	inline   = size{"inline", 2, 10}
	rowset   = size{"for a rowset", 3, 100 << 10}
	tooLarge = size{"too large for memory", 17, 1 << 20}
)

// load has rows of a marker and padding. The marker thus shows in a block, and in a rowset's statistics.
type load struct {
	table, mode, marker string
	size
}

// newLoad gives the load a table of its own.
func newLoad(t *testing.T, s *tracedServer, mode string, size size) load {
	t.Helper()
	l := load{"d." + newMarker(), mode, newMarker(), size}
	s.Exec(t, "CREATE TABLE "+l.table+" (marker STRING, padding STRING)"+oneHour)
	return l
}

func (l load) padding() string { return strings.Repeat("x", l.rowBytes) }

func (l load) lines() string { return strings.Repeat(l.marker+"\t"+l.padding()+"\n", l.rows) }

func (l load) setMode() string { return "SET group_commit = " + l.mode }

func (l load) insertOf(row string) string {
	return "INSERT INTO " + l.table + " VALUES " + strings.Join(slices.Repeat([]string{row}, l.rows), ", ")
}

func (l load) insert() string { return l.insertOf("('" + l.marker + "', '" + l.padding() + "')") }

// A sender sends a load, and returns a marker of the request whose reply acknowledged it.
type sender func(t *testing.T, s *tracedServer, l load) (marker string)

func sendText(t *testing.T, s *tracedServer, l load) string {
	s.Exec(t, l.setMode(), l.insert())
	return l.marker
}

func sendPrepared(t *testing.T, s *tracedServer, l load) string {
	arguments := slices.Repeat([]any{l.marker, l.padding()}, l.rows)
	if _, err := s.DB(t, "group_commit="+l.mode).Exec(l.insertOf("(?, ?)"), arguments...); err != nil {
		t.Fatal(err)
	}
	return l.marker
}

func sendTransaction(t *testing.T, s *tracedServer, l load) string {
	commit := newMarker()
	s.Exec(t, l.setMode(), "BEGIN", l.insert(), marked(commit, "COMMIT"))
	return commit
}

func sendSelect(t *testing.T, s *tracedServer, l load) string {
	s.Exec(t, l.setMode(), fmt.Sprintf("INSERT INTO %s SELECT '%s', repeat('x', %d) FROM d.numbers WHERE n < %d", l.table, l.marker, l.rowBytes, l.rows))
	return l.marker
}

func sendStream(t *testing.T, s *tracedServer, l load) string {
	mustStream(t, s, l, "group_commit: "+l.mode)
	return l.marker
}

func sendOverHTTP(t *testing.T, s *tracedServer, l load) string {
	// The route takes no body as long as the largest load.
	insert := l.insertOf(fmt.Sprintf("('%s', repeat('x', %d))", l.marker, l.rowBytes))
	body, err := json.Marshal(map[string]string{"stmt": l.setMode() + "; " + insert})
	if err != nil {
		t.Fatal(err)
	}
	_, reply := s.Do(t, http.MethodPost, "/api/query/default_cluster/d", string(body))
	if !strings.Contains(reply, `"code":0`) {
		t.Fatal(reply)
	}
	return l.marker
}

func mustStream(t *testing.T, s *tracedServer, l load, headers ...string) {
	t.Helper()
	if reply := s.Load(t, l.table, l.lines(), headers...); reply.Status != "Success" {
		t.Fatalf("%+v", reply)
	}
}

func TestEachLoadIsSyncedBeforeItsReply(t *testing.T) {
	for _, c := range []struct {
		name string
		send sender
	}{
		{"INSERT", sendText},
		{"prepared INSERT", sendPrepared},
		{"BEGIN to COMMIT", sendTransaction},
		{"INSERT SELECT", sendSelect},
		{"INSERT over HTTP", sendOverHTTP},
		{"Stream Load", sendStream},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := startTraced(t, 4<<10)
			s.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.numbers (n INT)")
			for n := range tooLarge.rows {
				s.Exec(t, fmt.Sprintf("INSERT INTO d.numbers VALUES (%d)", n))
			}
			for _, mode := range modes {
				for _, size := range []size{inline, rowset, tooLarge} {
					sendAndFlush(t, s, newLoad(t, s, mode, size), c.send)
				}
			}
			s.stopAndJudge(t)
		})
	}
}

// sendAndFlush expects a load to be committed at its reply. If it can go to the WAL, it must be there instead, and
// be committed at the reply to a flush.
func sendAndFlush(t *testing.T, s *tracedServer, l load, send sender) {
	commit := promise{name: l.mode + ", " + l.name, record: holding(l.marker, inCommitLog), withRowset: l.size != inline}
	commit.marker = send(t, s, l)
	if l.mode == "async_mode" && l.size != tooLarge {
		s.promised(promise{name: commit.name, marker: commit.marker, record: holding(l.marker, inWAL)})
		commit.name += ", flushed"
		commit.marker = newMarker()
		s.Exec(t, marked(commit.marker, "ADMIN FLUSH TABLE "+l.table))
	}
	s.promised(commit)
}

func TestEachPhaseOfATwoPhaseLoadIsSyncedBeforeItsReply(t *testing.T) {
	s := startTraced(t, 4<<10)
	s.Exec(t, "CREATE DATABASE d")
	for _, decision := range []string{"commit", "abort"} {
		for _, size := range []size{inline, rowset, tooLarge} {
			l := newLoad(t, s, "off_mode", size)
			mustStream(t, s, l, "two_phase_commit: true", "label: "+l.marker)
			s.promised(promise{name: "precommit, " + size.name, marker: l.marker, record: holding(l.marker, inCommitLog), withRowset: true})

			marker := newMarker()
			_, reply := s.Do(t, http.MethodPut, "/api/d/_stream_load_2pc", "", "label: "+l.marker, "txn_operation: "+decision, "user-agent: "+marker)
			if !strings.Contains(reply, `"status":"Success"`) {
				t.Fatal(reply)
			}
			s.promised(promise{name: decision + ", " + size.name, marker: marker, record: entry(decided)})
		}
	}
	s.stopAndJudge(t)
}

// Here loads share syncs, and the WAL is so small that it keeps starting segments. Each load has a label, which
// shows in its commit even if its rows are in a rowset. Enough rowsets are written for compaction to start.
func TestConcurrentLoadsAreSyncedBeforeTheirReplies(t *testing.T) {
	const clients, loadsEach = 9, 60
	for _, inlineBytes := range []string{"256KB", "0"} {
		t.Run("inline up to "+inlineBytes, func(t *testing.T) {
			s := startTraced(t, 1<<20, "group_commit_wal_max_disk_limit=128KB", "inline_max_bytes="+inlineBytes)
			s.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t0 (v STRING)", "CREATE TABLE d.t1 (v STRING)")
			var group sync.WaitGroup
			for client := range clients {
				mode := modes[client%len(modes)]
				db := s.DB(t, "group_commit="+mode)
				// An async load waits for its commit if the WAL is full.
				in := func(path string) bool { return inCommitLog(path) || mode == "async_mode" && inWAL(path) }
				group.Go(func() {
					for range loadsEach {
						marker := newMarker()
						insert := fmt.Sprintf("INSERT INTO d.t%d WITH LABEL %s VALUES ('%s')", client%2, marker, strings.Repeat("x", 1<<10))
						if _, err := db.Exec(insert); err != nil {
							t.Error(err)
							return
						}
						s.promised(promise{name: mode, marker: marker, record: holding(marker, in)})
					}
				})
			}
			group.Wait()
			h := s.stopAndJudge(t)
			if _, err := h.Named(filepath.Join(s.DataDir, "wal", "0000000004.log")); err != nil {
				t.Errorf("the WAL started too few segments: %v", err)
			}
		})
	}
}
