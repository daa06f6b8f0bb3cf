package scalar

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/base/jsonscan"
)

// jsonPath is a path such as $.a."b c"[0][last].*
type jsonPath struct {
	steps []jsonStep
	// many is set if a wildcard lets the path match several values.
	many bool
}

type jsonStep struct {
	member, wildcard bool
	key              string
	// A negative index counts from the end.
	index int
}

const maxPathSteps = 100

var paths cache[*jsonPath]

func compilePath(text string) (*jsonPath, error) {
	rest, ok := strings.CutPrefix(strings.TrimSpace(text), "$")
	if rest == "." {
		rest = ""
	}
	path := &jsonPath{}
	for ok && rest != "" {
		var step jsonStep
		switch rest = strings.TrimLeft(rest, " "); {
		case strings.HasPrefix(rest, "[") || strings.HasPrefix(rest, ".["):
			step, rest, ok = cutIndex(rest[strings.IndexByte(rest, '[')+1:])
		case strings.HasPrefix(rest, "."):
			step, rest, ok = cutMember(rest[1:])
		default:
			ok = false
		}
		path.steps, path.many = append(path.steps, step), path.many || step.wildcard
		ok = ok && len(path.steps) <= maxPathSteps
	}
	if !ok {
		return nil, fmt.Errorf("invalid JSON path %.100q", text)
	}
	return path, nil
}

func cutIndex(text string) (step jsonStep, rest string, ok bool) {
	inside, rest, closed := strings.Cut(text, "]")
	inside, fromEnd := strings.CutPrefix(strings.ReplaceAll(inside, " ", ""), "last")
	if fromEnd && inside == "" {
		inside = "0"
	}
	index, err := strconv.Atoi(inside)
	if fromEnd {
		index--
	}
	step = jsonStep{index: index, wildcard: inside == "*"}
	return step, rest, closed && (err == nil || step.wildcard)
}

func cutMember(text string) (step jsonStep, rest string, ok bool) {
	step.member = true
	if strings.HasPrefix(text, `"`) {
		s := jsonscan.Of([]byte(text))
		end, _ := s.Text(0)
		if end < 0 {
			return step, text, false
		}
		step.key = string(jsonscan.Unescaped(s.Data[1 : end-1]))
		return step, text[end:], true
	}
	end := strings.IndexAny(text+".", ".[")
	step.key, step.wildcard = text[:end], text[:end] == "*"
	return step, text[end:], end > 0 && !strings.Contains(step.key, "**")
}

// find returns the values at the path in a valid document.
func (p *jsonPath) find(document []byte) [][]byte {
	found := [][]byte{bytes.TrimSpace(document)}
	for _, step := range p.steps {
		var next [][]byte
		for _, parent := range found {
			next = step.appendMatches(next, parent)
		}
		found = next
	}
	return found
}

func (s jsonStep) appendMatches(found [][]byte, parent []byte) [][]byte {
	if s.member && parent[0] != '{' || !s.member && parent[0] != '[' {
		return found
	}
	wanted, position := s.index, 0
	if wanted < 0 {
		wanted += childCount(parent)
	}
	for key, child := range jsonscan.Children(parent) {
		if s.wildcard {
			found = append(found, child)
		} else if s.member && string(key) == s.key || !s.member && position == wanted {
			return append(found, child)
		}
		position++
	}
	return found
}

func childCount(parent []byte) int {
	count := 0
	for range jsonscan.Children(parent) {
		count++
	}
	return count
}
