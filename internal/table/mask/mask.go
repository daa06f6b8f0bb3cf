// Package mask is the contents of a [core.Mask]: which rows of a rowset are dead, and since which version.
package mask

import (
	"fmt"
	"maps"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/carpooldb/carpool/core"
)

// Layer is the rows that died at one version, by their numbers.
type Layer struct {
	// Version is 0 for the version that commits the mask, which its writer cannot know.
	Version uint64
	Rows    *roaring64.Bitmap
}

// Layers have no row in common. They are in order of version, and a layer of version 0 is the last.
type Layers []Layer

// Count counts the rows of all layers.
func (l Layers) Count() (rows int64) {
	for _, layer := range l {
		rows += int64(layer.Rows.GetCardinality())
	}
	return rows
}

func (l Layers) union() *roaring64.Bitmap {
	rows := roaring64.New()
	for _, layer := range l {
		rows.Or(layer.Rows)
	}
	return rows
}

// Builder gathers rows into layers.
type Builder map[uint64]*roaring64.Bitmap

// At returns the rows that died at a version, to add to.
func (b Builder) At(version uint64) *roaring64.Bitmap {
	if b[version] == nil {
		b[version] = roaring64.New()
	}
	return b[version]
}

// Layers ends the building.
func (b Builder) Layers() (layers Layers) {
	for _, version := range slices.Sorted(maps.Keys(b)) {
		if rows := b[version]; !rows.IsEmpty() {
			rows.RunOptimize()
			layers = append(layers, Layer{version, rows})
		}
	}
	return layers
}

// Deaths is all that a part's masks say, with rows counted from the part's first. It never changes. Its bitmaps are
// shared, and must only be read.
type Deaths struct {
	layers Layers
	all    *roaring64.Bitmap
}

// Combine joins the masks of a part. contents reads one that is not whole.
func Combine(part core.Part, contents func(core.Mask) (Layers, error)) (*Deaths, error) {
	byVersion := Builder{}
	all := roaring64.New()
	for _, m := range part.Masks {
		if m.Offset < 0 || m.Rows < 0 || m.Rows > part.Rows()-m.Offset {
			return nil, fmt.Errorf("%w: it covers %d rows from %d on, of %d", ErrDamaged, m.Rows, m.Offset, part.Rows())
		}
		layers, err := layersOf(m, all, contents)
		if err != nil {
			return nil, err
		}
		before := all.GetCardinality()
		for _, layer := range layers {
			byVersion.At(layer.Version).Or(layer.Rows)
			all.Or(layer.Rows)
		}
		added := int64(all.GetCardinality() - before)
		if added != m.Dead || added != layers.Count() {
			return nil, fmt.Errorf("%w: it marks %d rows of its own, and was committed with %d", ErrDamaged, added, m.Dead)
		}
	}
	all.RunOptimize()
	return &Deaths{byVersion.Layers(), all}, nil
}

// layersOf gives a mask's layers their versions, and the part's row numbers.
func layersOf(m core.Mask, earlier *roaring64.Bitmap, contents func(core.Mask) (Layers, error)) (Layers, error) {
	if m.Whole() {
		rest := roaring64.New()
		rest.AddRange(uint64(m.Offset), uint64(m.Offset+m.Rows))
		rest.AndNot(earlier)
		return Layers{{m.Version, rest}}, nil
	}
	layers, err := contents(m)
	if err != nil {
		return nil, err
	}
	for i, layer := range layers {
		if last := layer.Rows.Maximum(); last >= uint64(m.Rows) || layer.Version > m.Version {
			const format = "%w: it has row %d and version %d, and was committed with %d rows at version %d"
			return nil, fmt.Errorf(format, ErrDamaged, last, layer.Version, m.Rows, m.Version)
		}
		if layer.Version == 0 {
			layers[i].Version = m.Version
		}
		layers[i].Rows = shifted(layer.Rows, uint64(m.Offset))
	}
	return layers, nil
}

func shifted(rows *roaring64.Bitmap, offset uint64) *roaring64.Bitmap {
	if offset == 0 {
		return rows
	}
	result := roaring64.New()
	batch := make([]uint64, min(rows.GetCardinality(), 4096))
	for source := rows.ManyIterator(); ; {
		count := source.NextMany(batch)
		if count == 0 {
			return result
		}
		for i := range count {
			batch[i] += offset
		}
		result.AddMany(batch[:count])
	}
}

// split returns the layers up to a version, and those above it.
func (d *Deaths) split(version uint64) (upTo, above Layers) {
	count := slices.IndexFunc(d.layers, func(layer Layer) bool { return layer.Version > version })
	if count < 0 {
		return d.layers, nil
	}
	return d.layers[:count], d.layers[count:]
}

// By returns the rows that are dead at a version.
func (d *Deaths) By(version uint64) *roaring64.Bitmap {
	upTo, above := d.split(version)
	if len(above) == 0 {
		return d.all
	}
	return upTo.union()
}

// At returns the rows that died at just this version.
func (d *Deaths) At(version uint64) *roaring64.Bitmap {
	for _, layer := range d.layers {
		if layer.Version == version {
			return layer.Rows
		}
	}
	return roaring64.New()
}

// With returns the layers of a new mask, in which some live rows die too. Nobody can ask any more when a row died at
// or below the horizon, so those rows become one layer. expired counts them.
func (d *Deaths) With(dying *roaring64.Bitmap, horizon uint64) (layers Layers, expired int64) {
	upTo, above := d.split(horizon)
	if len(upTo) > 0 {
		joined := upTo.union()
		joined.RunOptimize()
		layers = Layers{{upTo[len(upTo)-1].Version, joined}}
	}
	layers = append(layers, above...)
	dying.RunOptimize()
	return append(layers, Layer{Rows: dying}), upTo.Count()
}

// Bytes is about the memory that it takes.
func (d *Deaths) Bytes() int {
	const bytesPerBitmap = 300
	bytes := bytesPerBitmap + int(d.all.GetSizeInBytes())
	for _, layer := range d.layers {
		bytes += bytesPerBitmap + int(layer.Rows.GetSizeInBytes())
	}
	return bytes
}
