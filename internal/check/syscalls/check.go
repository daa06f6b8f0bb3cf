package syscalls

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Exchange is the time from a request's arrival to the start of its reply.
type Exchange struct{ Request, Reply Moment }

// Exchange finds the first request that holds a marker. Its reply is the next thing sent on the same socket.
func (h *History) Exchange(marker string) (Exchange, error) {
	i := slices.IndexFunc(h.received, func(t transfer) bool { return strings.Contains(t.data, marker) })
	if i < 0 {
		return Exchange{}, fmt.Errorf("no request holds %s", marker)
	}
	request := h.received[i]
	for _, reply := range h.sent {
		if reply.socket == request.socket && reply.start > request.start {
			return Exchange{request.start, reply.start}, nil
		}
	}
	return Exchange{}, fmt.Errorf("the request with %s got no reply", marker)
}

// Record tells the write that stores a request from all others, so that background work neither raises an alarm
// nor stands in for it.
type Record struct {
	// In accepts the paths at which it counts as stored. A temporary name is not one.
	In func(path string) bool
	// Is accepts the bytes of the write.
	Is func(data string) bool
}

// Stored fails unless the record was written during the exchange, and had become durable by the reply, under a
// durable name. It returns the bytes of the write.
func (h *History) Stored(during Exchange, record Record) (data string, err error) {
	err = errors.New("the reply came before its record was written")
	for _, f := range h.files {
		for _, write := range f.changes {
			if write.start < during.Request || write.start > during.Reply || !record.Is(write.data) {
				continue
			}
			for _, n := range f.names[f.nameAt(write.start):] {
				if !record.In(n.path) {
					continue
				}
				dirty := write
				if write.durable < during.Reply {
					dirty = n.dirtyAt(during.Reply)
				}
				if dirty == nil {
					return write.data, nil
				}
				err = fmt.Errorf("the reply came before the sync of %s", dirty)
			}
		}
	}
	return "", fmt.Errorf("line %d: %w", during.Reply, err)
}

func (c *change) String() string { return fmt.Sprintf("%s %s (line %d)", c.what, c.path, c.start) }

// nameAt returns the index of the name that the file had at a moment.
func (f *file) nameAt(at Moment) int {
	i := len(f.names) - 1
	for i > 0 && f.names[i].made.start >= at {
		i--
	}
	return i
}

// dirtyAt returns the change that gave this name, or that of a directory above it, if it was not yet durable.
func (n name) dirtyAt(at Moment) *change {
	switch {
	case n.made == nil:
		return nil
	case n.made.durable >= at:
		return n.made
	}
	return n.parent.names[n.parent.nameAt(at)].dirtyAt(at)
}

// Unsynced lists the changes that were dirty at a moment, at the paths that matter. The bytes of a file that had
// been removed by then do not count.
func (h *History) Unsynced(at Moment, matters func(path string) bool) error {
	var problems []error
	for _, f := range h.files {
		if f.removed < at {
			continue
		}
		reported := map[string]bool{}
		for _, c := range f.changes {
			if c.start < at && c.durable >= at && matters(c.path) && !reported[c.path] {
				reported[c.path] = true
				problems = append(problems, fmt.Errorf("no sync has covered %s", c))
			}
		}
	}
	return errors.Join(problems...)
}

// Named returns the last moment at which a file took a path.
func (h *History) Named(path string) (Moment, error) { return h.last("the name", path) }

// Removed returns the last moment at which a file lost a path.
func (h *History) Removed(path string) (Moment, error) { return h.last("the removal of", path) }

func (h *History) last(what, path string) (at Moment, err error) {
	for _, f := range h.files {
		for _, c := range f.changes {
			if c.what == what && c.path == path {
				at = max(at, c.start)
			}
		}
	}
	if at == 0 {
		return 0, fmt.Errorf("the trace does not have %s %s", what, path)
	}
	return at, nil
}

// RenamedWhenSynced fails if a file was renamed while its bytes were dirty. A power cut could then leave the new
// name with a part of them.
func (h *History) RenamedWhenSynced() error {
	var problems []error
	for _, f := range h.files {
		for _, n := range f.names[1:] {
			at := n.made.start
			i := slices.IndexFunc(f.changes, func(c *change) bool { return c.start < at && c.durable >= at })
			if i >= 0 {
				problems = append(problems, fmt.Errorf("line %d: a rename came before the sync of %s", at, f.changes[i]))
			}
		}
	}
	return errors.Join(problems...)
}

// MentionedWhenSynced fails if a write to a file that in accepts mentions another file before all of that one is
// durable, with its name. mention returns the bytes that stand for a path, or "" for one that is never mentioned.
// The result has the mentions that were found.
func (h *History) MentionedWhenSynced(in func(path string) bool, mention func(path string) string) (found []string, err error) {
	var writes []*change
	for _, f := range h.files {
		for _, c := range f.changes {
			if in(c.path) {
				writes = append(writes, c)
			}
		}
	}
	var problems []error
	for _, f := range h.files {
		final := f.names[len(f.names)-1]
		wanted := mention(final.path)
		if wanted == "" {
			continue
		}
		first := Exit
		for _, write := range writes {
			if strings.Contains(write.data, wanted) {
				first = min(first, write.start)
			}
		}
		if first == Exit {
			continue
		}
		found = append(found, wanted)
		dirty := final.dirtyAt(first)
		if i := slices.IndexFunc(f.changes, func(c *change) bool { return c.durable >= first }); i >= 0 {
			dirty = f.changes[i]
		}
		if dirty != nil {
			problems = append(problems, fmt.Errorf("line %d: the file was mentioned before the sync of %s", first, dirty))
		}
	}
	return found, errors.Join(problems...)
}
