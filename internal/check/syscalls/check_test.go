package syscalls

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// The lines of made-up traces. A trace gives thread 1 those that name no other.
const (
	request    = `read(9<socket:[7]>, "put mark", 4096) = 8`
	reply      = `write(9<socket:[7]>, "ok", 2) = 2`
	create     = `openat(AT_FDCWD</>, "/d/log", O_WRONLY|O_CREAT, 0640) = 3</d/log>`
	write      = `pwrite64(3</d/log>, "\x00\x6d\x61\x72\x6b"..., 900, 0) = 900`
	syncFile   = `fdatasync(3</d/log>)      = 0`
	syncDir    = `fsync(4</d>) = 0`
	syncBegins = `2 fdatasync(3</d/log> <unfinished ...>`
	syncEnds   = `2 <... fdatasync resumed>)   = 0`
	createTemp = `openat(AT_FDCWD</d>, "log.tmp", O_WRONLY|O_CREAT|O_TRUNC, 0640) = 3</d/log.tmp>`
	writeTemp  = `write(3</d/log.tmp>, "mark", 4) = 4`
	syncTemp   = `fsync(3</d/log.tmp>) = 0`
	rename     = `renameat(AT_FDCWD</>, "/d/log.tmp", AT_FDCWD</>, "/d/log") = 0`
	remove     = `unlinkat(4</d>, "log", 0) = 0`

	notWritten = "before its record was written"
	dirtyBytes = "a write to /d/log"
	dirtyName  = "the name /d/log"
)

type traceCase struct {
	name  string
	lines []string
	// want is a part of the error, or "" for none.
	want string
}

func readLines(lines []string) (*History, error) {
	var trace strings.Builder
	for _, line := range lines {
		if line[0] < '0' || line[0] > '9' {
			trace.WriteString("1     ")
		}
		trace.WriteString(line + "\n")
	}
	return Read(strings.NewReader(trace.String()), "/d")
}

func judgeEach(t *testing.T, cases []traceCase, judge func(*History) error) {
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			h, err := readLines(c.lines)
			if err == nil {
				err = judge(h)
			}
			if (err == nil) != (c.want == "") || !strings.Contains(fmt.Sprint(err), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		})
	}
}

func isLog(path string) bool { return filepath.Base(path) == "log" }

func TestAReplyMustFollowTheSyncOfItsOwnRecord(t *testing.T) {
	const other = `pwrite64(3</d/log>, "other", 5, 900) = 5`
	inNewDirectory := []string{
		request, `mkdirat(AT_FDCWD</>, "/d/new", 0750) = 0`, `openat(AT_FDCWD</>, "/d/new/log", O_CREAT) = 3</d/new/log>`,
		`write(3</d/new/log>, "mark", 4) = 4`, `fsync(3</d/new/log>) = 0`, `fsync(5</d/new>) = 0`,
	}
	judgeEach(t, []traceCase{
		{"synced", []string{request, write, syncFile, reply}, ""},
		{"synced by another thread", []string{request, write, syncBegins, syncEnds, reply}, ""},
		{"never synced", []string{request, write, reply}, dirtyBytes},
		{"synced after the reply", []string{request, write, reply, syncFile}, dirtyBytes},
		{"synced before the write", []string{request, syncFile, write, reply}, dirtyBytes},
		{"a sync that has not returned", []string{request, write, syncBegins, reply, syncEnds}, dirtyBytes},
		{"a sync that never returns", []string{request, write, syncBegins, `2 <... fdatasync resumed>) = ?`, `2 +++ exited with 0 +++`, reply}, dirtyBytes},
		{"a sync that began before the write", []string{request, syncBegins, write, syncEnds, reply}, dirtyBytes},
		{"a sync that began during the write", []string{
			request, `write(3</d/log>, "mark", 4 <unfinished ...>`, syncBegins, `<... write resumed>) = 4`, syncEnds, reply,
		}, dirtyBytes},
		{"a sync that overtakes another", []string{request, write, syncBegins, syncFile, reply, syncEnds}, ""},
		{"a reply that began during the sync", []string{
			request, write, syncBegins, `write(9<socket:[7]>, "ok", 2 <unfinished ...>`, syncEnds, `<... write resumed>) = 2`,
		}, dirtyBytes},
		{"a sync of another file", []string{request, write, `fsync(5</d/other>) = 0`, syncDir, reply}, dirtyBytes},
		{"a failed sync, tried again", []string{request, write, `fsync(3</d/log>) = -1 EIO (Input/output error)`, syncFile, reply}, dirtyBytes},
		{"an interrupted sync, tried again", []string{request, write, `fsync(3</d/log>) = -1 EINTR (Interrupted)`, syncFile, reply}, ""},

		{"background work that is not synced", []string{request, write, syncFile, other, reply}, ""},
		{"only background work is synced", []string{request, other, syncFile, write, reply}, dirtyBytes},
		{"only background work is written", []string{request, other, syncFile, reply, write, syncFile}, notWritten},
		{"an earlier request's record", []string{write, syncFile, request, reply}, notWritten},
		{"a short write", []string{request, `write(3</d/log>, "mark", 4) = 2`, syncFile, reply}, notWritten},
		{"a write to a removed file", []string{request, `write(3</d/log>(deleted), "mark", 4) = 4`, syncFile, reply}, notWritten},
		{"a reply to another client", []string{request, `write(8<socket:[6]>, "ok", 2) = 2`, write, syncFile, reply}, ""},
		{"a reply to an earlier request", []string{reply, request, write, syncFile, reply}, ""},

		{"a new file", []string{request, create, write, syncFile, syncDir, reply}, ""},
		{"a new file whose name is not synced", []string{request, syncDir, create, write, syncFile, reply}, dirtyName},
		{"a name from before the request", []string{create, request, write, syncFile, reply}, dirtyName},
		{"a new directory", slices.Concat(inNewDirectory, []string{syncDir, reply}), ""},
		{"a new directory whose name is not synced", slices.Concat(inNewDirectory, []string{reply}), "the name /d/new "},
		{"a rename", []string{request, createTemp, writeTemp, syncTemp, rename, syncDir, reply}, ""},
		{"a rename that is not synced", []string{request, createTemp, writeTemp, syncTemp, syncDir, rename, reply}, dirtyName},
		{"a name that the file no longer has", []string{
			`rename("/d/log", "/d/log.tmp") = 0`, syncDir, request, writeTemp, syncTemp, reply,
		}, notWritten},

		{"a request in two halves and a vectored write", []string{
			`3 read(9<socket:[7]>,  <unfinished ...>`, syncDir, `3 <... read resumed>"a \"), <mark", 4096) = 11`,
			`writev(3</d/log>, [{iov_base="ma", iov_len=2}, {iov_base="rk", iov_len=2}], 2) = 4`, syncFile, reply,
		}, ""},
		{"no request", []string{write, syncFile, reply}, "no request"},
		{"no reply", []string{request, write, syncFile}, "no reply"},
		{"a line of another form", []string{request, "strace: sorry"}, "line 2 of the trace is not understood"},
		{"a call that is not modelled", []string{`link("/d/a", "/d/log") = 0`}, "does not know what link does"},
	}, func(h *History) error {
		exchange, err := h.Exchange("mark")
		if err == nil {
			_, err = h.Stored(exchange, Record{In: isLog, Is: func(data string) bool { return strings.Contains(data, "mark") }})
		}
		return err
	})
}

func TestWhatIsUnsyncedAtTheExitIsListed(t *testing.T) {
	judgeEach(t, []traceCase{
		{"nothing", []string{createTemp, writeTemp, syncTemp, rename, syncDir}, ""},
		{"bytes", []string{create, write, syncDir}, dirtyBytes},
		{"bytes after a sync", []string{write, syncFile, write}, dirtyBytes},
		{"bytes that a rename took along", []string{createTemp, writeTemp, rename, syncDir}, dirtyBytes},
		{"a copy", []string{`copy_file_range(5</from>, NULL, 3</d/log>, NULL, 9, 0) = 9`}, dirtyBytes},
		{"a new length", []string{`ftruncate(3</d/log>, 0) = 0`}, dirtyBytes},
		{"an emptied file", []string{`openat(AT_FDCWD</>, "/d/log", O_WRONLY|O_TRUNC) = 3</d/log>`}, "the emptying of /d/log"},
		{"a name", []string{create, write, syncFile}, dirtyName},
		{"a symbolic link", []string{`symlinkat("/d/rows", AT_FDCWD</>, "/d/log") = 0`}, dirtyName},
		{"a removal", []string{remove}, "the removal of /d/log"},
		{"a file that is gone for good", []string{create, write, remove, syncDir}, ""},
		{"a file in a renamed directory", []string{
			`write(3</d/a/f>, "x", 1) = 1`, `rename("/d/a", "/d/b") = 0`, `fsync(3</d/b/f>) = 0`, syncDir,
		}, ""},
		{"a call that failed", []string{`mkdirat(AT_FDCWD</>, "/d/new", 0750) = -1 EEXIST (File exists)`}, ""},
		{"a file elsewhere", []string{`write(3</data/log>, "x", 1) = 1`}, ""},
		{"a file that does not matter", []string{`write(3</d/LOCK>, "x", 1) = 1`}, ""},
	}, func(h *History) error {
		return h.Unsynced(Exit, func(path string) bool { return path != "/d/LOCK" })
	})
}

func TestWhatIsUnsyncedAtARemovalIsListed(t *testing.T) {
	const finish = `unlink("/d/BUSY") = 0`
	judgeEach(t, []traceCase{
		{"synced before", []string{write, syncFile, finish, write}, ""},
		{"synced after", []string{write, finish, syncFile}, dirtyBytes},
		{"no removal", []string{write, syncFile}, "does not have the removal of /d/BUSY"},
	}, func(h *History) error {
		at, err := h.Removed("/d/BUSY")
		if err != nil {
			return err
		}
		return h.Unsynced(at, isLog)
	})
}

func TestAFileMustBeSyncedBeforeItIsRenamed(t *testing.T) {
	judgeEach(t, []traceCase{
		{"before", []string{createTemp, writeTemp, syncTemp, rename, write}, ""},
		{"after", []string{createTemp, writeTemp, rename, syncFile, syncDir}, "a rename came before"},
	}, (*History).RenamedWhenSynced)
}

func TestAFileMustBeDurableBeforeItIsMentioned(t *testing.T) {
	const (
		createRows = `openat(AT_FDCWD</>, "/d/rows", O_CREAT) = 5</d/rows>`
		writeRows  = `write(5</d/rows>, "x", 1) = 1`
		syncRows   = `fdatasync(5</d/rows>) = 0`
		mention    = `write(3</d/log>, "see rows", 8) = 8`
	)
	judgeEach(t, []traceCase{
		{"durable", []string{createRows, writeRows, syncRows, syncDir, mention}, ""},
		{"never mentioned", []string{createRows, writeRows, write}, ""},
		{"synced too late", []string{createRows, writeRows, syncDir, mention, syncRows, mention}, "a write to /d/rows"},
		{"named too late", []string{createRows, writeRows, syncRows, mention, syncDir}, "the name /d/rows"},
		{"not finished", []string{createRows, writeRows, syncRows, syncDir, mention, writeRows, syncRows}, "a write to /d/rows"},
	}, func(h *History) error {
		_, err := h.MentionedWhenSynced(isLog, func(path string) string { return "see " + filepath.Base(path) })
		return err
	})
}
