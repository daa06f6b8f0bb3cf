package decode

import (
	"fmt"
	"strconv"
	"strings"
)

// Path leads from a JSON value to one inside it. The empty path is the value itself.
type Path []Step

// Step is an object's key or, if Index is not negative, an array's element.
type Step struct {
	Key   string
	Index int
}

// KeyPath is the path to one key.
func KeyPath(key string) Path { return Path{{Key: key, Index: -1}} }

// ParsePath reads a path such as $.a.b[0], $."a.b" or $['a b'].
func ParsePath(text string) (Path, error) {
	rest, rooted := strings.CutPrefix(strings.TrimSpace(text), "$")
	if !rooted {
		return nil, fmt.Errorf("the path %q does not start with $", text)
	}
	if rest == "." {
		rest = ""
	}
	var path Path
	for rest != "" {
		step, after, ok := cutStep(rest)
		if !ok || len(path) == MaxDepth {
			return nil, fmt.Errorf("the path %q is not supported at %q: use keys and array indexes, as in $.a.b[0]", text, rest)
		}
		path, rest = append(path, step), after
	}
	return path, nil
}

func cutStep(text string) (step Step, rest string, ok bool) {
	step.Index = -1
	if strings.HasPrefix(text, ".[") {
		text = text[1:]
	}
	switch {
	case strings.HasPrefix(text, `."`):
		step.Key, rest, ok = strings.Cut(text[2:], `"`)
	case strings.HasPrefix(text, `["`), strings.HasPrefix(text, `['`):
		step.Key, rest, ok = strings.Cut(text[2:], text[1:2]+"]")
	case text[0] == '[':
		digits, after, closed := strings.Cut(text[1:], "]")
		index, err := strconv.Atoi(digits)
		return Step{Index: index}, after, closed && err == nil && index >= 0
	case text[0] == '.':
		end := strings.IndexAny(text[1:]+".", ".[") + 1
		step.Key, rest = text[1:end], text[end:]
		ok = step.Key != "" && step.Key != "*"
	}
	return step, rest, ok
}

func (p Path) String() string {
	text := "$"
	for _, step := range p {
		if step.Index >= 0 {
			text += "[" + strconv.Itoa(step.Index) + "]"
		} else {
			text += "." + step.Key
		}
	}
	return text
}

// Selection is the paths of a row's fields, merged into a tree so that one pass over an object finds them
// all. It does not change, and loads may share it.
type Selection struct {
	paths []Path
	root  *branch
	size  int
}

type branch struct {
	id int
	// spelling is key as JSON, with its colon.
	key, spelling string
	// fields are the places in the row that take the value here.
	fields []int
	// keys is in the order of the paths, and order is a branch's place in its parent's keys.
	keys          []*branch
	order         int
	exact, folded map[string]*branch
	elements      map[int]*branch
}

// Select makes the selection whose nth field is at the nth path.
func Select(paths []Path) *Selection {
	s := &Selection{paths: paths, root: &branch{}, size: 1}
	for field, path := range paths {
		at := s.root
		for _, step := range path {
			at = s.child(at, step)
		}
		at.fields = append(at.fields, field)
	}
	return s
}

func (s *Selection) child(parent *branch, step Step) *branch {
	known := parent.elements[step.Index]
	if step.Index < 0 {
		known = parent.exact[step.Key]
	}
	if known != nil {
		return known
	}
	child := &branch{id: s.size, key: step.Key, order: len(parent.keys)}
	s.size++
	if step.Index >= 0 {
		if parent.elements == nil {
			parent.elements = map[int]*branch{}
		}
		parent.elements[step.Index] = child
		return child
	}
	if parent.keys == nil {
		parent.exact, parent.folded = map[string]*branch{}, map[string]*branch{}
	}
	child.spelling = string(appendQuoted(nil, []byte(step.Key))) + ":"
	parent.keys = append(parent.keys, child)
	parent.exact[step.Key] = child
	parent.folded[string(appendFolded(nil, []byte(step.Key)))] = child
	return child
}
