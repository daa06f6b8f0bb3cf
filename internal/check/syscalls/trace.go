// Package syscalls judges a record of a program's system calls, made by strace: would a power cut at a given moment
// have lost something that the program had promised to keep?
//
// trace.go reads the record, disk.go works out when each change became durable, and check.go asks the questions.
// The tests with the build tag strace put them to the real binary.
package syscalls

import (
	"bufio"
	"fmt"
	"io"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Moment is a line number in a trace. strace holds a thread at the start and at the end of a call until it has
// printed that. So if one call's end causes another's start, the lines are in that order, however busy the machine is.
type Moment int

// Exit is later than every call. What becomes durable only then never does.
const Exit Moment = math.MaxInt

// call is one system call. Its start and end are the same line unless another thread came between them.
type call struct {
	name       string
	arguments  []string
	result     string
	start, end Moment
}

func (c call) failed() bool { return strings.HasPrefix(c.result, "-1") }

// Command returns the wrapper that records a program's calls in the file output, with the first shownBytes of
// what each reads or writes. The program keeps the wrapper's process id. The record is whole once the standard
// error stream, which strace shares, is closed.
func Command(output string, shownBytes int) []string {
	// The question mark allows for a call that this architecture lacks.
	traced := "?" + strings.Join(slices.Sorted(maps.Keys(effects)), ",?")
	return []string{
		"strace", "-D", "-f", "--seccomp-bpf", "-qq", "-y", "-x", "-s", strconv.Itoa(shownBytes),
		// A reply that races with its sync must win, to be seen.
		"-e", "inject=fsync,fdatasync:delay_enter=3ms",
		"-e", "signal=none", "-e", "trace=" + traced, "-o", output,
	}
}

var (
	startLine   = regexp.MustCompile(`^(\w+|\?\?\?)\(`)
	resumedLine = regexp.MustCompile(`^<\.\.\. (\w+|\?\?\?) resumed>`)
)

// parse returns the calls in the order of their starts. One that never returned ends at Exit.
func parse(trace io.Reader) (calls []call, err error) {
	type firstHalf struct {
		index int
		text  string
	}
	unfinished := map[string]firstHalf{}
	lines := bufio.NewScanner(trace)
	lines.Buffer(nil, math.MaxInt)
	for now := Moment(1); lines.Scan(); now++ {
		thread, line, _ := strings.Cut(lines.Text(), " ")
		line = strings.TrimLeft(line, " ")
		half, waiting := unfinished[thread]
		delete(unfinished, thread)
		if found := startLine.FindStringSubmatch(line); found != nil {
			half = firstHalf{len(calls), line[len(found[0]):]}
			calls = append(calls, call{name: found[1], start: now, end: Exit})
		} else if found := resumedLine.FindString(line); found != "" && waiting {
			half.text += line[len(found):]
		} else if strings.HasPrefix(line, "+++") {
			continue // A thread has ended.
		} else {
			return nil, fmt.Errorf("line %d of the trace is not understood: %.200s", now, line)
		}
		c := &calls[half.index]
		text, interrupted := strings.CutSuffix(half.text, " <unfinished ...>")
		if interrupted {
			unfinished[thread] = firstHalf{half.index, text}
		}
		c.arguments, c.result = split(text)
		if c.result != "" && !strings.HasPrefix(c.result, "?") {
			c.end = now
		}
	}
	return calls, lines.Err()
}

// split takes apart what follows a call's opening bracket. The result is "" if the text ends before it.
func split(text string) (arguments []string, result string) {
	depth, from := 0, 0
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '"':
			i = closing(text, i, '"')
		case '<':
			i = closing(text, i, '>')
		case '(', '[', '{':
			depth++
		case ']', '}':
			depth--
		case ',':
			if depth == 0 {
				arguments = append(arguments, strings.TrimSpace(text[from:i]))
				from = i + 1
			}
		case ')':
			if depth == 0 {
				return append(arguments, strings.TrimSpace(text[from:i])), strings.TrimLeft(text[i+1:], " =")
			}
			depth--
		}
	}
	return append(arguments, strings.TrimSpace(text[from:])), ""
}

// closing returns the index of the first delimiter after open that is not escaped.
func closing(text string, open int, delimiter byte) int {
	for i := open + 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case delimiter:
			return i
		}
	}
	return len(text)
}

// target returns what a descriptor such as 7</data/log> stands for: a path, or a name such as socket:[12].
// It is "" for a file that has been removed.
func target(descriptor string) string {
	_, rest, _ := strings.Cut(descriptor, "<")
	if strings.Contains(rest, "(deleted)") {
		return ""
	}
	return unescape(strings.TrimSuffix(rest, ">"))
}

// text returns the strings in an argument, joined. There are several in that of writev.
func text(argument string) (joined string) {
	for {
		open := strings.IndexByte(argument, '"')
		if open < 0 {
			return joined
		}
		end := closing(argument, open, '"')
		joined += unescape(argument[open+1 : end])
		argument = argument[min(end+1, len(argument)):]
	}
}

// unescape reads C's escapes, which are also Go's in the forms that Command has strace use.
func unescape(escaped string) string {
	plain, err := strconv.Unquote(`"` + escaped + `"`)
	if err != nil {
		return escaped
	}
	return plain
}
