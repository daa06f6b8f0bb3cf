package decode

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"unicode"
	"unicode/utf8"

	"github.com/carpooldb/carpool/internal/base/jsonscan"
	"github.com/carpooldb/carpool/internal/table/value"
)

// maxNotedKeys bounds the unused keys that a warning names.
const maxNotedKeys = 9

var errNotObject = errors.New("the value is not a JSON object; if the body is CSV, leave out the header format")

// picker fills a row from one JSON value.
type picker struct {
	scanner jsonscan.Scanner
	options JSONOptions
	row     []value.Value
	// matched counts the paths found in this row; everFound marks the fields found in any row.
	matched   int
	everFound []bool
	// exactIn is, for each branch, the last attempt in which a key matched it letter for letter.
	exactIn []uint64
	attempt uint64
	// rewritten holds the values that are not a plain slice of the input.
	rewritten, folded []byte
	unusedKeys        []string
	repeatedKey       *branch
}

func (p *picker) prepare(options JSONOptions) {
	fields := len(options.Fields.paths)
	p.scanner.MaxDepth = MaxDepth
	p.options, p.unusedKeys, p.repeatedKey = options, nil, nil
	p.row = slices.Grow(p.row[:0], fields)[:fields]
	p.everFound = append(p.everFound[:0], make([]bool, fields)...)
	p.exactIn = append(p.exactIn[:0], make([]uint64, options.Fields.size)...)
}

// pickRow reads the value at the start of the scanner's data into the row.
func (p *picker) pickRow() int {
	for i := range p.row {
		p.row[i] = value.Value{Kind: value.Default}
	}
	p.attempt++
	p.matched, p.rewritten = 0, p.rewritten[:0]
	return p.pick(0, p.options.Fields.root, 0)
}

func (p *picker) pick(at int, here *branch, depth int) int {
	if here == nil {
		return p.scanner.Skip(at, depth)
	}
	first, at := p.scanner.Token(at)
	spaces, escaped := p.scanner.Spaces, false
	var end int
	switch {
	case first == '"':
		end, escaped = p.scanner.Text(at)
	case first == '{' && here.keys != nil:
		end = p.pickMembers(at, here, depth)
	case first == '[' && here.elements != nil:
		var more bool
		end, more = p.scanner.Open(at, ']', depth)
		for index := 0; more; index++ {
			end, more = p.scanner.After(p.pick(end, here.elements[index], depth+1), ']')
		}
	case first-'0' <= 9:
		end = p.scanner.Number(at)
	default:
		end = p.scanner.Skip(at, depth)
	}
	if end < 0 || here.fields == nil {
		return end
	}
	found := p.valueOf(p.scanner.Data[at:end], escaped || p.scanner.Spaces != spaces)
	for _, field := range here.fields {
		p.row[field], p.everFound[field] = found, true
	}
	p.matched++
	return end
}

func (p *picker) pickMembers(at int, here *branch, depth int) int {
	expected := 0
	at, more := p.scanner.Open(at, '}', depth)
	for more {
		child, end := p.nextKey(at, here, expected)
		if end < 0 {
			return -1
		}
		if child != nil {
			expected = child.order + 1
		}
		at, more = p.scanner.After(p.pick(end, child, depth+1), '}')
	}
	return at
}

// nextKey passes a key and finds its branch. Keys mostly come in the order of the columns, so one
// comparison with the expected key saves both the scan and the look-up.
func (p *picker) nextKey(at int, here *branch, expected int) (child *branch, end int) {
	if _, at = p.scanner.Token(at); expected < len(here.keys) {
		child = here.keys[expected]
		if end = at + len(child.spelling); end <= len(p.scanner.Data) && string(p.scanner.Data[at:end]) == child.spelling {
			return p.claim(child), end
		}
	}
	key, escaped, end := p.scanner.Key(at)
	if end < 0 {
		return nil, -1
	}
	if escaped {
		from := len(p.rewritten)
		p.rewritten = jsonscan.AppendUnescaped(p.rewritten, key)
		key = p.rewritten[from:]
	}
	return p.match(here, key), end
}

// claim records that the row has a branch's key letter for letter.
func (p *picker) claim(child *branch) *branch {
	if p.exactIn[child.id] == p.attempt {
		p.repeatedKey = child
	}
	p.exactIn[child.id] = p.attempt
	return child
}

// match finds the branch for a key. A key in another letter case counts unless the object has the exact one.
func (p *picker) match(here *branch, key []byte) *branch {
	if child := here.exact[string(key)]; child != nil {
		return p.claim(child)
	}
	p.folded = appendFolded(p.folded[:0], key)
	if child := here.folded[string(p.folded)]; child != nil && p.exactIn[child.id] != p.attempt {
		return child
	}
	if p.options.NoteUnusedKeys && len(p.unusedKeys) < maxNotedKeys {
		key = key[:min(len(key), 100)]
		if !slices.ContainsFunc(p.unusedKeys, func(noted string) bool { return noted == string(key) }) {
			p.unusedKeys = append(p.unusedKeys, string(key))
		}
	}
	return nil
}

// appendFolded gives the form in which keys are compared: lower case, with no spaces around it.
func appendFolded(dst, key []byte) []byte {
	for key = bytes.TrimSpace(key); len(key) > 0; {
		r, size := utf8.DecodeRune(key)
		dst, key = utf8.AppendRune(dst, unicode.ToLower(r)), key[size:]
	}
	return dst
}

// valueOf makes a value of valid JSON. A string with escapes, or a nested value with spaces, needs a rewrite.
func (p *picker) valueOf(text []byte, rewrite bool) value.Value {
	from := len(p.rewritten)
	switch text[0] {
	case '"':
		if text = text[1 : len(text)-1]; rewrite {
			p.rewritten = jsonscan.AppendUnescaped(p.rewritten, text)
			text = p.rewritten[from:]
		}
		return value.Value{Kind: value.Text, Bytes: text}
	case '{', '[':
		if rewrite {
			p.rewritten = jsonscan.AppendCompact(p.rewritten, text)
			text = p.rewritten[from:]
		}
		return value.Value{Kind: value.JSON, Bytes: text}
	case 'n':
		return value.Value{Kind: value.Null}
	case 't':
		return value.Value{Kind: value.Bool, Int: 1}
	case 'f':
		return value.Value{Kind: value.Bool}
	}
	if p.options.NumbersAsText {
		return value.Value{Kind: value.Text, Bytes: text}
	}
	return value.Value{Kind: value.Number, Bytes: text}
}

// whyUnmatched explains a value in which no path was found. As a row of defaults it would hide the mistake.
func (p *picker) whyUnmatched(text []byte) error {
	switch {
	case text[0] != '{' && text[0] != '[':
		return errNotObject
	case !p.options.NoteUnusedKeys:
		return errors.New("none of the jsonpaths is found in the value")
	case text[0] == '[':
		return errors.New(`the value is an array, not an object; name its elements with the header jsonpaths, as in ["$[0]", "$[1]"]`)
	}
	return errors.New("none of the object's keys is a column; if the rows lie under one key, name it with the " +
		"header json_root, or else map keys to columns with jsonpaths")
}

// Warnings implements Reader.
func (p *picker) Warnings() []string {
	var warnings, missing []string
	if len(p.unusedKeys) > 0 {
		warnings = append(warnings, fmt.Sprintf("JSON keys that match no column were ignored: %s; "+
			"the header jsonpaths chooses the keys to load", List(p.unusedKeys)))
	}
	if p.repeatedKey != nil {
		warnings = append(warnings, fmt.Sprintf("an object has the key %q twice; the last value was loaded", p.repeatedKey.key))
	}
	if p.options.NoteUnusedKeys || !slices.Contains(p.everFound, true) {
		return warnings
	}
	for field, found := range p.everFound {
		if !found {
			missing = append(missing, p.options.Fields.paths[field].String())
		}
	}
	if missing != nil {
		warnings = append(warnings, "jsonpaths that no row has: "+List(missing))
	}
	return warnings
}
