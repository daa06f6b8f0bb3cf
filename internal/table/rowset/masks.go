package rowset

import (
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/parquet-go/parquet-go/format"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/table/mask"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

const (
	// InlineMaskBytes is the most that a mask should put into the commit log.
	InlineMaskBytes  = 4 << 10
	maskPieceBytes   = 1 << 20
	cachedMasksBytes = 16 << 20
)

// A mask's file is a Parquet file of one column, whose values are the pieces of the encoded mask. So whatever
// handles a rowset's file handles it too. The column is a VARIANT here because that has no bounds.
var maskTable = &schema.Table{LastColumnID: 1, Columns: []schema.Column{
	{ID: 1, Name: "__carpool_mask__", Type: schema.Type{Kind: schema.Variant}},
}}

// WriteMask returns a mask with Dead and its contents. If those take more than inlineBytes, they are in a new file.
func (s *Store) WriteMask(name string, layers mask.Layers, inlineBytes int) (core.Mask, error) {
	data, err := layers.Encode()
	if err != nil {
		return core.Mask{}, err
	}
	if len(data) <= inlineBytes {
		return core.Mask{Dead: layers.Count(), Data: data}, nil
	}
	w, err := s.Create(name, maskTable)
	if err != nil {
		return core.Mask{}, err
	}
	// The pieces are not text.
	element := &w.rows.file.footer.Schema[1]
	*element = format.SchemaElement{Name: element.Name, Type: element.Type, RepetitionType: element.RepetitionType}
	for piece := range slices.Chunk(data, maskPieceBytes) {
		if err := w.rows.add([]value.Cell{{Bytes: piece}}, Commit{}); err != nil {
			return core.Mask{}, w.fail(err)
		}
	}
	file, err := w.Finish()
	if err != nil {
		return core.Mask{}, err
	}
	return core.Mask{Dead: layers.Count(), File: &file}, nil
}

func (s *Store) readMask(m core.Mask) (mask.Layers, error) {
	if m.File == nil {
		return mask.Decode(m.Data)
	}
	var data []byte
	err := s.Scan(m.File, func(row []value.Cell) error {
		data = append(data, row[0].Bytes...)
		return nil
	})
	if err != nil {
		return nil, err
	}
	layers, err := mask.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", s.Path(m.File.Name), err)
	}
	return layers, nil
}

// Deaths reads a part's masks.
func (s *Store) Deaths(part core.Part) (*mask.Deaths, error) {
	if len(part.Masks) == 0 {
		return mask.Combine(part, nil)
	}
	key := masksKey{part.Rowset.Name, part.LastDeath(), part.DeadRows()}
	if deaths := s.masks.get(key); deaths != nil {
		return deaths, nil
	}
	deaths, err := mask.Combine(part, s.readMask)
	if err != nil {
		return nil, fmt.Errorf("the masks of rowset %s: %w", part.Rowset.Name, err)
	}
	s.masks.add(key, deaths)
	return deaths, nil
}

// DeadRows returns the numbers of a part's rows that are dead at a version. The caller may change the bitmap.
func (s *Store) DeadRows(part core.Part, version uint64) (*roaring64.Bitmap, error) {
	deaths, err := s.Deaths(part)
	if err != nil {
		return nil, err
	}
	return deaths.By(version).Clone(), nil
}

// masksKey tells a part's masks from all others, since a rowset's rows only ever die.
type masksKey struct {
	rowset    string
	lastDeath uint64
	dead      int64
}

// maskCache keeps the masks that were used last, decoded.
type maskCache struct {
	mutex        sync.Mutex
	recent       *simplelru.LRU[masksKey, *mask.Deaths]
	bytes, limit int
}

func newMaskCache(limit int) *maskCache {
	recent, _ := simplelru.NewLRU[masksKey, *mask.Deaths](math.MaxInt, nil) // Only a size below 1 fails.
	return &maskCache{recent: recent, limit: limit}
}

func (c *maskCache) get(key masksKey) *mask.Deaths {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	deaths, _ := c.recent.Get(key)
	return deaths
}

func (c *maskCache) add(key masksKey, deaths *mask.Deaths) {
	bytes := deaths.Bytes()
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if bytes > c.limit || c.recent.Contains(key) {
		return
	}
	c.recent.Add(key, deaths)
	c.bytes += bytes
	for c.bytes > c.limit {
		_, oldest, _ := c.recent.RemoveOldest()
		c.bytes -= oldest.Bytes()
	}
}
