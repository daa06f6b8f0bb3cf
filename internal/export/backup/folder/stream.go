package folder

import (
	"archive/tar"
	"bufio"
	"fmt"
	"io"

	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/net"
)

// A request lists the rowsets that the folder has, a path on each line. The reply is a tar stream: the state, and
// then each rowset that the state needs and the request did not list. A failure on the way is a last entry that
// holds its message.
const (
	stateEntry   = "state"
	failureEntry = "failure"

	maxFailureBytes = 4 << 10
)

// ReadRequest returns the paths that a request lists.
func ReadRequest(request io.Reader) (held map[string]bool, err error) {
	held = map[string]bool{}
	lines := bufio.NewScanner(request)
	for lines.Scan() {
		if rowsetPath.Match(lines.Bytes()) {
			held[lines.Text()] = true
		}
	}
	return held, lines.Err()
}

// Reply is what a server has to send: a frontend's image, and the rowsets that it names.
type Reply struct {
	// WriteState writes the image, which is StateBytes long.
	WriteState func(io.Writer) error
	StateBytes int64
	Rowsets    []*net.Rowset
	Encoding   Encoding
	// Fetch gives the path of a rowset on Disk. The file stays until release.
	Fetch func(*net.Rowset) (path string, release func(), err error)
	Disk  fs.Disk
}

// Send leaves out the rowsets that are held. It has no error to return, since only the client needs to know.
func (r Reply) Send(out io.Writer, held map[string]bool) {
	stream := tar.NewWriter(out)
	if err := r.send(stream, held); err != nil {
		// Inside another entry this fails, and the client finds the stream cut short.
		_ = sendEntry(stream, failureEntry, int64(len(err.Error())), func(out io.Writer) error {
			_, err := io.WriteString(out, err.Error())
			return err
		})
	}
	_ = stream.Close() // A client that has left cannot be told.
}

func (r Reply) send(stream *tar.Writer, held map[string]bool) error {
	members, err := membersOf(r.Encoding, r.Rowsets)
	if err != nil {
		return err
	}
	if err := sendEntry(stream, stateEntry, r.StateBytes, r.WriteState); err != nil {
		return err
	}
	for _, m := range members {
		if held[m.path] {
			continue
		}
		if err := r.sendRowset(stream, m); err != nil {
			return err
		}
	}
	return nil
}

// sendRowset sends the file as it is. The client checks it, which covers the way too.
func (r Reply) sendRowset(stream *tar.Writer, m member) error {
	path, release, err := r.Fetch(m.Rowset)
	if err != nil {
		return err
	}
	defer release()
	source, err := r.Disk.Open(path)
	if err != nil {
		return err
	}
	defer source.Close()
	info, err := source.Stat()
	if err != nil {
		return err
	}
	return sendEntry(stream, m.path, info.Size(), func(out io.Writer) error {
		_, err := copyFile(out, source)
		return err
	})
}

func sendEntry(stream *tar.Writer, name string, size int64, write func(io.Writer) error) error {
	if err := stream.WriteHeader(&tar.Header{Name: name, Size: size, Mode: 0o640}); err != nil {
		return err
	}
	return write(stream)
}

// expect moves on to a reply's next entry, which must be the one named.
func expect(reply *tar.Reader, name string) error {
	header, err := reply.Next()
	switch {
	case err != nil:
		return fmt.Errorf("the server's reply broke off before %s: %w", name, err)
	case header.Name == failureEntry:
		text, _ := io.ReadAll(io.LimitReader(reply, maxFailureBytes)) // Part of a message is better than none.
		return fmt.Errorf("the server failed: %q", text)
	case header.Name != name:
		return fmt.Errorf("the server sent %.100q in place of %s", header.Name, name)
	}
	return nil
}
