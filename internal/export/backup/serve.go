package backup

import (
	"net/http"
	"strconv"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/export/backup/folder"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/net"
)

// A backup is one POST to Route, so the server keeps nothing for a client that has gone.
const (
	Route        = "/api/_backup"
	formatHeader = "Carpool-Backup-Format"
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
	held, err := folder.ReadRequest(http.MaxBytesReader(w, r.Body, maxListBytes))
	if err != nil {
		return problem.New(problem.General, "Cannot read the list of the folder's files: %w", err)
	}
	image, err := s.node.Image(r.Context())
	if err != nil {
		return err
	}
	defer image.Release()

	w.Header().Set("Content-Type", "application/x-tar")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set(formatHeader, strconv.Itoa(folder.Format))
	reply := folder.Reply{
		WriteState: image.Write, StateBytes: image.Bytes, Rowsets: image.Rowsets,
		Encoding: parquet{}, Fetch: s.fetch, Disk: fs.OS(),
	}
	reply.Send(timedWriter{w}, held)
	return nil
}

func (s *Source) fetch(r *net.Rowset) (path string, release func(), err error) {
	release, err = s.node.Fetch([]core.Part{{Rowset: r}})
	return s.node.Store().Path(r.Name), release, err
}

type timedWriter struct{ reply http.ResponseWriter }

func (w timedWriter) Write(data []byte) (int, error) {
	_ = http.NewResponseController(w.reply).SetWriteDeadline(time.Now().Add(writeTimeout)) // A real connection always can.
	return w.reply.Write(data)
}
