package syscalls

import (
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// History is what a program did to the files under one directory, and what it said on its sockets.
//
// A change to a file's bytes is dirty until a sync of that file, begun after the change had returned, has itself
// returned. A name that is made or removed is a change to its directory, and is dirty in the same way. After a failed
// sync, what it should have covered stays dirty for good. What was there before the trace began is durable.
type History struct {
	root  string
	files []*file
	// named has the files by their present paths.
	named          map[string]*file
	received, sent []transfer
}

// file is a regular file or a directory.
type file struct {
	// names are those that it has had, oldest first.
	names   []name
	changes []*change
	// pending are the changes that a sync may yet cover.
	pending []*change
	removed Moment
}

type name struct {
	path string
	// made is the change to parent that gave the name. Both are nil for a name from before the trace.
	made   *change
	parent *file
}

type change struct {
	// what says what happened to path, which is the file itself or an entry of the directory.
	what, path string
	// data is the start of what was written.
	data                string
	start, end, durable Moment
}

type transfer struct {
	socket, data string
	start        Moment
}

// effects has every call that is traced. Writes through a memory map cannot be seen.
var effects = map[string]func(*History, call){
	"read": (*History).read, "readv": (*History).read, "recvfrom": (*History).read,

	"write": (*History).write, "writev": (*History).write, "sendto": (*History).write,
	"pwrite64": (*History).write, "pwritev": (*History).write, "pwritev2": (*History).write,
	"ftruncate": (*History).write, "fallocate": (*History).write, "sendfile": (*History).write,
	"copy_file_range": (*History).copy, "splice": (*History).copy,

	"fsync": (*History).sync, "fdatasync": (*History).sync,

	"open": (*History).open, "openat": (*History).open,
	"mkdir": (*History).mkdir, "mkdirat": (*History).mkdir,
	"symlink": (*History).symlink, "symlinkat": (*History).symlink,
	"rename": (*History).rename, "renameat": (*History).rename, "renameat2": (*History).rename,
	"unlink": (*History).remove, "unlinkat": (*History).remove, "rmdir": (*History).remove,

	// The model has no place for these, so Read refuses a trace in which one touches the directory.
	"creat": nil, "truncate": nil, "link": nil, "linkat": nil,
}

// Read reads the output of Command. It keeps what happened under root, an absolute path with no links in it.
func Read(trace io.Reader, root string) (*History, error) {
	calls, err := parse(trace)
	if err != nil {
		return nil, err
	}
	h := &History{root: root, named: map[string]*file{}}
	for _, c := range calls {
		effect := effects[c.name]
		if effect != nil {
			effect(h, c)
		} else if strings.Contains(strings.Join(c.arguments, " "), root) {
			return nil, fmt.Errorf("line %d of the trace: the model does not know what %s does", c.start, c.name)
		}
	}
	return h, nil
}

func (h *History) covers(path string) bool {
	return path == h.root || strings.HasPrefix(path, h.root+"/")
}

// find returns the file at a path. One that the trace has not made was there before.
func (h *History) find(path string) *file {
	if h.named[path] == nil {
		h.add(name{path: path})
	}
	return h.named[path]
}

func (h *History) add(first name) {
	f := &file{names: []name{first}, removed: Exit}
	h.files = append(h.files, f)
	h.named[first.path] = f
}

func (f *file) record(c call, what, path string) *change {
	made := &change{what: what, path: path, start: c.start, end: c.end, durable: Exit}
	f.changes = append(f.changes, made)
	f.pending = append(f.pending, made)
	return made
}

func (h *History) link(c call, path string) name {
	parent := h.find(filepath.Dir(path))
	return name{path, parent.record(c, "the name", path), parent}
}

func (h *History) unlink(c call, path string) {
	h.find(filepath.Dir(path)).record(c, "the removal of", path)
	delete(h.named, path)
}

// paths returns a call's strings, each joined to the directory descriptor before it if it is relative.
func paths(c call) (found []string) {
	for i, argument := range c.arguments {
		if !strings.HasPrefix(argument, `"`) {
			continue
		}
		path := text(argument)
		if i > 0 && !filepath.IsAbs(path) {
			path = filepath.Join(target(c.arguments[i-1]), path)
		}
		found = append(found, filepath.Clean(path))
	}
	return found
}

// subject returns the path that a call acts on, if that is under the root and the call did not fail.
func (h *History) subject(c call) (path string, ok bool) {
	found := paths(c)
	if c.failed() || len(found) == 0 {
		return "", false
	}
	return found[0], h.covers(found[0])
}

// data returns as much of a transfer's bytes as the trace shows and the call took.
func data(c call) string {
	count, err := strconv.Atoi(c.result)
	if err != nil {
		return ""
	}
	shown := text(c.arguments[1])
	return shown[:min(count, len(shown))]
}

func isSocket(target string) bool { return strings.HasPrefix(target, "socket:") }

func (h *History) read(c call) {
	if from := target(c.arguments[0]); isSocket(from) {
		h.received = append(h.received, transfer{from, data(c), c.start})
	}
}

func (h *History) write(c call) {
	to := target(c.arguments[0])
	if isSocket(to) {
		h.sent = append(h.sent, transfer{socket: to, start: c.start})
	} else if h.covers(to) && !c.failed() {
		h.find(to).record(c, "a write to", to).data = data(c)
	}
}

// copy is a write whose destination is the third argument.
func (h *History) copy(c call) {
	if len(c.arguments) > 3 {
		c.arguments = c.arguments[2:]
		h.write(c)
	}
}

func (h *History) sync(c call) {
	path := target(c.arguments[0])
	if !h.covers(path) || strings.Contains(c.result, "EINTR") || c.end == Exit {
		return
	}
	f := h.find(path)
	f.pending = slices.DeleteFunc(f.pending, func(p *change) bool { return p.durable < c.start })
	covered := func(p *change) bool { return p.end < c.start }
	if c.failed() {
		f.pending = slices.DeleteFunc(f.pending, covered)
		return
	}
	for _, p := range f.pending {
		if covered(p) {
			// Syncs may overlap, and the one that began last may return first.
			p.durable = min(p.durable, c.end)
		}
	}
}

// open takes a file that may have been created for a new one, unless the trace has shown it before.
func (h *History) open(c call) {
	path, ok := h.subject(c)
	if !ok {
		return
	}
	flags := strings.Join(c.arguments[1:], " ")
	if strings.Contains(flags, "O_CREAT") && h.named[path] == nil {
		h.add(h.link(c, path))
	} else if strings.Contains(flags, "O_TRUNC") {
		h.find(path).record(c, "the emptying of", path)
	}
}

func (h *History) mkdir(c call) {
	if path, ok := h.subject(c); ok {
		h.add(h.link(c, path))
	}
}

// symlink makes a name as mkdir does. What it points to comes first.
func (h *History) symlink(c call) {
	c.arguments = c.arguments[1:]
	h.mkdir(c)
}

func (h *History) remove(c call) {
	if path, ok := h.subject(c); ok {
		h.find(path).removed = c.start
		h.unlink(c, path)
	}
}

func (h *History) rename(c call) {
	both := paths(c)
	if c.failed() || len(both) != 2 || !h.covers(both[0]) && !h.covers(both[1]) {
		return
	}
	from, to := both[0], both[1]
	moved := h.find(from)
	if replaced := h.named[to]; replaced != nil {
		replaced.removed = c.start
	}
	h.unlink(c, from)
	moved.names = append(moved.names, h.link(c, to))
	h.named[to] = moved
	for path, inside := range maps.Clone(h.named) {
		if rest, found := strings.CutPrefix(path, from+"/"); found {
			delete(h.named, path)
			h.named[filepath.Join(to, rest)] = inside
		}
	}
}
