package main

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"go/token"
	"slices"
	"strconv"
	"strings"
)

const switchesPackage = "github.com/carpooldb/carpool/internal/check/mutate/switches"

// mutant is one small change.
type mutant struct {
	// name is the package, the function, the kind and the text, so it stays the same while lines move.
	name string
	dir  string
	at   token.Position
	// The change wraps the source from at.Offset to end in before and after. In before, # stands for the number.
	end           int
	before, after string
	// A shift also turns its operator into a comma.
	operator, operatorLength int
	// number is the mutant's switch in this run's programs.
	number int
}

// id is short for the name.
func (m *mutant) id() string { return fmt.Sprintf("%.4x", sha256.Sum256([]byte(m.name))) }

// sample draws by a hash of each name, so a change to some code leaves the rest of the sample nearly as it was.
func sample(all []*mutant, seed uint64, size int) []*mutant {
	rank := func(m *mutant) []byte {
		sum := sha256.Sum256(fmt.Appendf(nil, "%d %s", seed, m.name))
		return sum[:]
	}
	ranked := slices.SortedFunc(slices.Values(all), func(a, b *mutant) int { return bytes.Compare(rank(a), rank(b)) })
	drawn := ranked[:min(size, len(ranked))]
	return slices.DeleteFunc(slices.Clone(all), func(m *mutant) bool { return !slices.Contains(drawn, m) })
}

// rewrite puts one file's mutants into its source, each behind its switch. No line moves.
func rewrite(source []byte, packageNameEnd int, mutants []*mutant) []byte {
	type edit struct {
		at, cut int
		text    string
	}
	outerFirst := slices.Clone(mutants)
	slices.SortStableFunc(outerFirst, func(a, b *mutant) int {
		return cmp.Or(cmp.Compare(a.at.Offset, b.at.Offset), cmp.Compare(b.end, a.end))
	})
	// Edits at one offset keep this order: wrappers close from the inside, and open from the outside.
	edits := []edit{{at: packageNameEnd, text: "; import _mutant " + strconv.Quote(switchesPackage)}}
	for _, m := range slices.Backward(outerFirst) {
		edits = append(edits, edit{at: m.end, text: m.after})
	}
	for _, m := range outerFirst {
		edits = append(edits, edit{at: m.at.Offset, text: strings.Replace(m.before, "#", strconv.Itoa(m.number), 1)})
		if m.operatorLength > 0 {
			edits = append(edits, edit{at: m.operator, cut: m.operatorLength, text: ","})
		}
	}
	slices.SortStableFunc(edits, func(a, b edit) int { return cmp.Compare(a.at, b.at) })

	var rewritten []byte
	copied := 0
	for _, e := range edits {
		rewritten = append(rewritten, source[copied:e.at]...)
		rewritten = append(rewritten, e.text...)
		copied = e.at + e.cut
	}
	return append(rewritten, source[copied:]...)
}
