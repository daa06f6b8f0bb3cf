package coretest

import (
	"maps"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/net"
)

// Store is a core.Store that keeps only the names of its rowsets. Its zero value is ready.
type Store struct {
	// Before, if set, hears of each call: "write", "merge", "remove" or "list". A write or merge that it fails leaves
	// its file behind, unfinished.
	Before func(verb, name string) error
	// Merges are those that were tried.
	Merges []Merge

	names map[string]bool
}

// Merge is what one call was given.
type Merge struct {
	Table net.TableID
	Parts []core.Part
	Past  core.Past
}

func (s *Store) call(verb, name string) error {
	if s.Before == nil {
		return nil
	}
	return s.Before(verb, name)
}

// Add makes a rowset without a call.
func (s *Store) Add(name string) {
	if s.names == nil {
		s.names = map[string]bool{}
	}
	s.names[name] = true
}

// Names is List without a call.
func (s *Store) Names() []string { return slices.Sorted(maps.Keys(s.names)) }

// Write implements core.Store, as do the methods below.
func (s *Store) Write(name string, _ *net.Table, blocks []net.Block) (net.Rowset, error) {
	s.Add(name)
	return sum(name, core.Part{Blocks: blocks}), s.call("write", name)
}

func (s *Store) Merge(name string, table *net.Table, parts []core.Part, past core.Past) (net.Rowset, error) {
	s.Add(name)
	s.Merges = append(s.Merges, Merge{table.ID, parts, past})
	return sum(name, parts...), s.call("merge", name)
}

// Rewrite makes it a core.Rewriter too. It counts as a merge, and puts any mask in a file.
func (s *Store) Rewrite(name, maskName string, table *net.Table, parts []core.Part, past core.Past, horizon uint64) (net.Rowset, *core.Mask, error) {
	rowset, err := s.Merge(name, table, parts, past)
	left := &core.Mask{File: &net.Rowset{Name: maskName}}
	for _, part := range parts {
		for _, mask := range part.Masks {
			expired := mask.Expired
			if mask.Version <= horizon {
				expired = mask.Dead
			}
			rowset.Rows -= expired
			left.Dead += mask.Dead - expired
		}
	}
	if left.Dead == 0 {
		return rowset, nil, err
	}
	s.Add(maskName)
	return rowset, left, err
}

func (s *Store) Remove(name string) error {
	if err := s.call("remove", name); err != nil {
		return err
	}
	delete(s.names, name)
	return nil
}

func (s *Store) List() ([]string, error) {
	if err := s.call("list", ""); err != nil {
		return nil, err
	}
	return s.Names(), nil
}

func sum(name string, parts ...core.Part) net.Rowset {
	total := net.Rowset{Name: name}
	for _, part := range parts {
		for _, block := range part.Blocks {
			total.Rows += block.Rows
			total.Bytes += int64(len(block.Data))
		}
		if part.Rowset != nil {
			total.Rows += part.Rowset.Rows
			total.Bytes += part.Rowset.Bytes
		}
	}
	return total
}
