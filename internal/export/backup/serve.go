package backup

import (
	"archive/tar"
	"bufio"
	"io"
	"net/http"
	"os"
	"strconv"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
)

// A backup is one POST to Route, so the server keeps nothing for a client that has gone. The body lists the
// rowsets that the folder has, a path on each line. The reply is a tar stream: the state, and then each rowset
// that the state needs and the body did not list. A failure on the way is a last entry that holds its message.
const (
	Route        = "/api/_backup"
	formatHeader = "Carpool-Backup-Format"
	stateEntry   = "state"
	failureEntry = "failure"
)

const (
	maxListBytes = 64 << 20
	maxBackups   = 2
	// A backup holds up the removal of every rowset, so a client that stops reading is cut off.
	writeTimeout = 2 * time.Minute
)

// Source sends a node's backups.
type Source struct {
	node    *node.Node
	running chan struct{}
}

// NewSource returns the Source of a node.
func NewSource(n *node.Node) *Source { return &Source{n, make(chan struct{}, maxBackups)} }

// Serve answers the request of an administrator. If it returns an error, it has sent nothing.
func (s *Source) Serve(w http.ResponseWriter, r *http.Request) error {
	select {
	case s.running <- struct{}{}:
		defer func() { <-s.running }()
	default:
		return problem.New(problem.Unavailable, "Backup unavailable: %d are running already", maxBackups)
	}
	held := map[string]bool{}
	lines := bufio.NewScanner(http.MaxBytesReader(w, r.Body, maxListBytes))
	for lines.Scan() {
		if rowsetPath.Match(lines.Bytes()) {
			held[lines.Text()] = true
		}
	}
	if err := lines.Err(); err != nil {
		return problem.New(problem.General, "Cannot read the list of the folder's files: %w", err)
	}
	image, err := s.node.Image(r.Context())
	if err != nil {
		return err
	}
	defer image.Release()

	w.Header().Set("Content-Type", "application/x-tar")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set(formatHeader, strconv.Itoa(format))
	stream := tar.NewWriter(timedWriter{w})
	if err := s.send(stream, image, held); err != nil {
		// Inside another entry this fails, and the client finds the stream cut short.
		_ = sendEntry(stream, failureEntry, int64(len(err.Error())), func(out io.Writer) error {
			_, err := io.WriteString(out, err.Error())
			return err
		})
	}
	_ = stream.Close() // A client that has left cannot be told.
	return nil
}

func (s *Source) send(stream *tar.Writer, image *node.Image, held map[string]bool) error {
	members, err := membersOf(image.Rowsets)
	if err != nil {
		return err
	}
	if err := sendEntry(stream, stateEntry, image.Bytes, image.Write); err != nil {
		return err
	}
	for _, m := range members {
		if held[m.path] {
			continue
		}
		if err := s.sendRowset(stream, m); err != nil {
			return err
		}
	}
	return nil
}

// sendRowset sends the file as it is. The client checks it, which covers the way too.
func (s *Source) sendRowset(stream *tar.Writer, m member) error {
	release, err := s.node.Fetch([]core.Part{{Rowset: m.Rowset}})
	if err != nil {
		return err
	}
	defer release()
	source, err := os.Open(s.node.Store().Path(m.Name))
	if err != nil {
		return err
	}
	defer source.Close()
	info, err := source.Stat()
	if err != nil {
		return err
	}
	return sendEntry(stream, m.path, info.Size(), func(out io.Writer) error {
		_, err := io.Copy(out, source)
		return err
	})
}

func sendEntry(stream *tar.Writer, name string, size int64, write func(io.Writer) error) error {
	if err := stream.WriteHeader(&tar.Header{Name: name, Size: size, Mode: 0o640}); err != nil {
		return err
	}
	return write(stream)
}

type timedWriter struct{ reply http.ResponseWriter }

func (w timedWriter) Write(data []byte) (int, error) {
	_ = http.NewResponseController(w.reply).SetWriteDeadline(time.Now().Add(writeTimeout)) // A real connection always can.
	return w.reply.Write(data)
}
