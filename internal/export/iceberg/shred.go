package iceberg

import (
	"errors"

	ice "github.com/apache/iceberg-go"
	"github.com/parquet-go/parquet-go"

	"github.com/carpooldb/carpool/internal/base/jsonscan"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// shredder spreads one row's values over Parquet's leaf columns, with their repetition and definition levels.
type shredder struct {
	leaves    [][]parquet.Value
	converter value.Converter
}

// shape is a type and its place among the leaves.
type shape struct {
	schema.Type
	// Its leaves are those from first, up to and without end.
	first, end int
	parts      []*shape
	// depth counts the lists and maps that it is in, itself too.
	depth  int
	stored parquet.Type // of a leaf
}

// levels say where a value repeats, and how much of the path to it is present.
type levels struct{ repetition, definition int }

var (
	errStructFields  = errors.New("it does not have the fields of its type")
	errNotNormalised = errors.New("it is not the JSON of its type")
)

func (s *shape) leaf() bool { return !s.Kind.IsNested() }

// lay gives the next leaves to a field.
func (s *shredder) lay(t schema.Type, field ice.NestedField, depth int) (*shape, parquet.Node) {
	laid := &shape{Type: t, first: len(s.leaves), depth: depth}
	if t.Kind == schema.Array || t.Kind == schema.Map {
		laid.depth++
	}
	var nodes []parquet.Node
	if nested, is := field.Type.(ice.NestedType); is {
		for i, part := range nested.Fields() {
			shape, node := s.lay(t.Fields[i].Type, part, laid.depth)
			laid.parts, nodes = append(laid.parts, shape), append(nodes, node)
		}
	}
	var node parquet.Node
	switch t.Kind {
	case schema.Array:
		node = parquet.List(parquet.Optional(nodes[0]))
	case schema.Map:
		node = parquet.Map(nodes[0], parquet.Optional(nodes[1]))
	case schema.Struct:
		fields := newGroup()
		for i, part := range t.Fields {
			fields.add(part.Name, parquet.Optional(nodes[i]))
		}
		node = fields
	default:
		node = leafNode(t)
		laid.stored, s.leaves = node.Type(), append(s.leaves, nil)
	}
	laid.end = len(s.leaves)
	return laid, parquet.FieldID(node, field.ID)
}

func (s *shredder) reset() {
	s.converter.Reset()
	for i := range s.leaves {
		s.leaves[i] = s.leaves[i][:0]
	}
}

// absent records a NULL or an empty collection.
func (s *shredder) absent(of *shape, at levels) {
	for leaf := of.first; leaf < of.end; leaf++ {
		s.leaves[leaf] = append(s.leaves[leaf], parquet.NullValue().Level(at.repetition, at.definition, leaf))
	}
}

func (s *shredder) put(of *shape, cell *value.Cell, at levels) {
	s.leaves[of.first] = append(s.leaves[of.first], leafValue(&of.Type, of.stored, cell).Level(at.repetition, at.definition, of.first))
}

// shredCell takes the normalised JSON of a nested value.
func (s *shredder) shredCell(of *shape, text []byte) error {
	if !jsonscan.Valid(text) {
		return errNotNormalised
	}
	return s.shred(of, text, levels{})
}

// shred takes one valid value. The levels are those of its parent.
func (s *shredder) shred(of *shape, text []byte, at levels) error {
	if text[0] == 'n' {
		s.absent(of, at)
		return nil
	}
	at.definition++
	if of.leaf() {
		if text[0] == '"' && of.Kind < schema.JSON {
			text = jsonscan.Unescaped(text[1 : len(text)-1])
		}
		return s.convert(of, text, at)
	}
	opening := byte('{')
	if of.Kind == schema.Array {
		opening = '['
	}
	if text[0] != opening {
		return errNotNormalised
	}
	if of.Kind == schema.Struct {
		return s.shredFields(of, text, at)
	}
	return s.shredEntries(of, text, at)
}

func (s *shredder) shredFields(of *shape, text []byte, at levels) error {
	count := 0
	for _, field := range jsonscan.Children(text) {
		if count == len(of.parts) {
			return errStructFields
		}
		if err := s.shred(of.parts[count], field, at); err != nil {
			return err
		}
		count++
	}
	if count < len(of.parts) {
		return errStructFields
	}
	return nil
}

// shredEntries takes an ARRAY or a MAP.
func (s *shredder) shredEntries(of *shape, text []byte, at levels) error {
	empty := true
	entry := levels{at.repetition, at.definition + 1}
	for key, child := range jsonscan.Children(text) {
		if of.Kind == schema.Map {
			if err := s.convert(of.parts[0], key, entry); err != nil {
				return err
			}
		}
		if err := s.shred(of.parts[len(of.parts)-1], child, entry); err != nil {
			return err
		}
		empty = false
		entry.repetition = of.depth
	}
	if empty {
		s.absent(of, at)
	}
	return nil
}

func (s *shredder) convert(of *shape, text []byte, at levels) error {
	var cell value.Cell
	err := toCell(&s.converter, &of.Type, &value.Value{Kind: value.Text, Bytes: text}, &cell)
	if err == nil {
		s.put(of, &cell, at)
	}
	return err
}
