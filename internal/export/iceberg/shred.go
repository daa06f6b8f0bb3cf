package iceberg

import (
	"errors"

	ice "github.com/apache/iceberg-go"
	"github.com/go-faster/jx"
	"github.com/parquet-go/parquet-go"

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

var errStructFields = errors.New("it does not have the fields of its type")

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

// shred takes the next value of normalised JSON. The levels are those of its parent.
func (s *shredder) shred(of *shape, d *jx.Decoder, at levels) (err error) {
	if d.Next() == jx.Null {
		s.absent(of, at)
		return d.Null()
	}
	at.definition++
	count, entry := 0, levels{at.repetition, at.definition + 1}
	switch of.Kind {
	case schema.Array:
		err = d.Arr(func(d *jx.Decoder) error {
			if count++; count > 1 {
				entry.repetition = of.depth
			}
			return s.shred(of.parts[0], d, entry)
		})
	case schema.Map:
		err = d.Obj(func(d *jx.Decoder, key string) error {
			if count++; count > 1 {
				entry.repetition = of.depth
			}
			if err := s.convert(of.parts[0], []byte(key), entry); err != nil {
				return err
			}
			return s.shred(of.parts[1], d, entry)
		})
	case schema.Struct:
		err = d.ObjBytes(func(d *jx.Decoder, _ []byte) error {
			if count++; count > len(of.parts) {
				return errStructFields
			}
			return s.shred(of.parts[count-1], d, at)
		})
		if err == nil && count < len(of.parts) {
			return errStructFields
		}
	default:
		var text []byte
		if d.Next() == jx.String && of.Kind < schema.JSON {
			text, err = d.StrAppend(nil)
		} else {
			text, err = d.Raw()
		}
		if err != nil {
			return err
		}
		return s.convert(of, text, at)
	}
	if count == 0 {
		s.absent(of, at)
	}
	return err
}

func (s *shredder) convert(of *shape, text []byte, at levels) error {
	var cell value.Cell
	err := toCell(&s.converter, &of.Type, &value.Value{Kind: value.Text, Bytes: text}, &cell)
	if err == nil {
		s.put(of, &cell, at)
	}
	return err
}
